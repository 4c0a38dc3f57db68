//! The answer of `examples/hello` as a `wasi:http` component, for `wasmtime serve` to run.

#![cfg(target_arch = "wasm32")]
#![allow(unsafe_code, reason = "the generated exports")]

use wasip2::exports::http::incoming_handler::Guest;
use wasip2::http::types::{
    Fields, IncomingRequest, OutgoingBody, OutgoingResponse, ResponseOutparam,
};

struct Hello;

wasip2::http::proxy::export!(Hello);

impl Guest for Hello {
    fn handle(_request: IncomingRequest, out: ResponseOutparam) {
        let json = serde_json::to_vec(&serde_json::json!({ "message": "Hello, world!" })).unwrap();
        // With a length, so that the answer is not chunked where the others are not.
        let headers = Fields::from_list(&[
            ("content-type".into(), "application/json".into()),
            ("content-length".into(), json.len().to_string().into()),
        ]);
        let response = OutgoingResponse::new(headers.unwrap());
        let body = response.body().unwrap();
        ResponseOutparam::set(out, Ok(response));
        body.write().unwrap().blocking_write_and_flush(&json).unwrap();
        OutgoingBody::finish(body, None).unwrap();
    }
}
