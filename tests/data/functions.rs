//! The embedder's functions.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use wrack::test::Client;
use wrack::{BoxError, Handler, Host};

use crate::support::components;

#[derive(Deserialize)]
struct Question {
    isbn: String,
}

#[derive(Serialize)]
struct Stock {
    copies: usize,
}

async fn stock(Question { isbn }: Question) -> Result<Stock, BoxError> {
    tokio::task::yield_now().await;
    match &*isbn {
        "unknown" => Err("no such book".into()),
        "panic" => panic!("on purpose"),
        "slow" => std::future::pending().await,
        _ => Ok(Stock { copies: isbn.len() }),
    }
}

#[tokio::test]
async fn a_granted_function_is_called_with_serde_types() {
    let caller = Handler::from_bytes(components::build("tests/fixtures/caller"));
    let host = Host::builder()
        .function("stock", stock)
        .function("private", async |(): ()| Ok::<_, BoxError>("secret"))
        .handler("app", caller.function("stock").timeout(Duration::from_secs(2)))
        .route("/", "app");
    let client = Client::new(host.build().await.unwrap());
    let call = async |name: &str, argument: Value| {
        client.post(format!("/{name}")).json(&argument).send().await
    };

    for (name, argument, expected) in [
        ("stock", json!({ "isbn": "unknown" }), "the function `stock`: no such book"),
        ("stock", json!({ "isbn": "panic" }), "it panicked"),
        ("stock", json!({}), "missing field `isbn`"),
        ("private", json!(null), "not among the handler's `functions`"),
    ] {
        assert_contains!(call(name, argument).await.text(), expected);
    }
    assert_eq!(call("stock", json!({ "isbn": "slow" })).await.status(), 504);
    assert_eq!(call("stock", json!({ "isbn": "123" })).await.text(), r#"{"copies":3}"#);
}
