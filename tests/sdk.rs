//! Components made with the SDK, run for real. Its finer points are tested natively, beside it.

use std::collections::BTreeSet;

use serde_json::json;
use wrack::test::Client;
use wrack::{Handler, Host};

use crate::support::components::{probe, repository};

async fn built(folder: &str) -> Vec<u8> {
    std::fs::read(wrack::build_crate(repository().join(folder)).await.unwrap()).unwrap()
}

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
async fn a_packed_request_reads_as_a_plain_one_does() {
    let packed = built("examples/inspect").await;
    let mut plain = packed.clone();
    let name = b"packed-handler";
    for at in (0..packed.len()).filter(|&at| packed[at..].starts_with(name)) {
        plain[at] = b'x';
    }

    let mut echoes = Vec::new();
    for (component, is_packed) in [(packed, true), (plain, false)] {
        let exports = wrack::Outline::of(&component).unwrap().exports;
        assert_eq!(exports.contains(&"wrack:http/packed-handler@0.1.0".into()), is_packed);
        let host = Host::builder().handler("app", Handler::from_bytes(component));
        let client = Client::new(host.route("/{shop}/{aisle}", "app").build().await.unwrap());
        let call = client.put("/caf%C3%A9/2/x?q").header("a", "é").header("b", "").header("a", "2");
        let mut echo = call.body("text/plain", "body").send().await.json();
        assert_eq!(echo["context"]["request-id"].take().as_str().unwrap().len(), 16);
        echoes.push(echo);
    }
    assert_eq!(echoes[0], echoes[1]);
    assert_eq!([&echoes[0]["mount"], &echoes[0]["path"]], ["/caf%C3%A9/2", "/x"]);
    assert_eq!(echoes[0]["context"]["client-ip"], "127.0.0.1");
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
    assert_eq!(
        imports(&built("examples/hello").await),
        imports(&built("host/benches/guests/raw-hello").await)
    );
    assert!(imports(probe()).contains("wrack:http/log"));
}
