//! Components made with the SDK, run for real. Its finer points are tested natively, beside it.

use std::collections::BTreeSet;

use serde_json::json;
use wrack::Handler;
use wrack::test::Client;

use crate::support::components::{probe, repository};

#[tokio::test]
async fn the_inspect_example_answers_with_the_request() {
    let client = Client::for_handler(Handler::from_crate(repository().join("examples/inspect")))
        .await
        .unwrap();
    let echo =
        client.post("/a?env=1&env=2&book[id]=1").form(&[("book[tags][]", "é")]).send().await.json();
    assert_eq!(
        (&echo["method"], &echo["context"]["client-ip"]),
        (&json!("POST"), &json!("127.0.0.1"))
    );
    assert_eq!(echo["params"], json!({ "env": "2", "book": { "tags": ["é"] } }));
    assert_eq!(
        client.post("/").json(&json!({ "a": [1.5] })).send().await.json()["params"],
        json!({ "a": [1.5] })
    );

    for call in
        [client.get("/?%9g"), client.post("/").body("application/x-www-form-urlencoded", "a=1%")]
    {
        let reply = call.send().await;
        assert_eq!((reply.status().as_u16(), reply.failure().is_none()), (400, true));
    }
}

#[tokio::test]
async fn the_test_client_says_why_a_guest_failed() {
    let reply =
        Client::for_handler(Handler::from_bytes(probe())).await.unwrap().get("/exit").send().await;
    assert_eq!(reply.failure().unwrap().summary(), "the guest exited with code 0");
}

#[tokio::test]
async fn a_component_imports_only_what_it_uses() {
    // Without their versions, which depend on the crates that were linked.
    let imports = |component: &[u8]| {
        let outline = wrack::Outline::of(component).unwrap();
        BTreeSet::from_iter(
            outline.imports.iter().map(|name| name.split('@').next().unwrap().to_owned()),
        )
    };
    let built = async |folder| {
        std::fs::read(wrack::build_crate(repository().join(folder)).await.unwrap()).unwrap()
    };
    assert_eq!(
        imports(&built("examples/hello").await),
        imports(&built("host/benches/raw-hello").await)
    );
    assert!(imports(probe()).contains("wrack:http/log"));
}
