//! Any body gives params or a client's error. The first byte chooses its type.

#![no_main]

use std::collections::BTreeMap;

use serde::Deserialize;
use wrack_sdk::prelude::*;
use wrack_sdk::test::Client;

const TYPES: [&str; 4] = [
    "application/x-www-form-urlencoded",
    "application/x-www-form-urlencoded; charset=utf-16",
    "application/json",
    "multipart/form-data; boundary=b",
];

/// Short names, which the fuzzer soon finds.
#[derive(Deserialize)]
struct Shape {
    a: u8,
    b: bool,
    c: Option<Box<Shape>>,
    #[serde(default)]
    d: Vec<Shape>,
    e: Option<BTreeMap<String, Vec<f64>>>,
    f: Option<(String, char)>,
}

fn app(r: &Request) -> Result<StatusCode> {
    let params = r.params()?;
    serde_json::to_string(params).expect("params can be written as JSON");
    params.fill::<Shape>().map(|_| StatusCode::OK)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&kind, body)) = input.split_first() else { return };
    let reply =
        Client::new(app).post("/").body(TYPES[usize::from(kind) % TYPES.len()], body).send();
    assert!(!reply.status().is_server_error());
});
