//! The answer of `examples/hello` on raw bindings, which shows what the SDK costs.

#![cfg(target_arch = "wasm32")]
#![allow(unsafe_code, missing_docs, reason = "the generated exports")]

use exports::wrack::http::handler::{Guest, Request, Response};

wit_bindgen::generate!({ world: "wrack:http/minimal", path: "../../../../wit" });

struct Hello;

export!(Hello);

impl Guest for Hello {
    fn call(_: Request) -> Response {
        let body = serde_json::to_vec(&serde_json::json!({ "message": "Hello, world!" })).unwrap();
        Response {
            status: 200,
            headers: vec![("content-type".into(), "application/json".into())],
            body,
        }
    }
}
