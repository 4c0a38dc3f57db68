//! What crosses the sandbox boundary, in each direction.

use serde_json::json;

use crate::support::App;
use crate::support::components::{Tiny, saying};

#[test]
fn the_handler_sees_the_request_as_it_was_sent() {
    let served = App::probe("request", "").serve();
    let headers = ["host: Example.com:81", "X-Tag: one", "x-tag: twö", "x-request-id: forged"];
    let mut echo = served.request("PATCH", "/a%20b?x=%2F&y", &headers, "body").json();

    let id = echo["request-id"].take();
    assert!(u64::from_str_radix(id.as_str().unwrap(), 16).is_ok());
    assert_ne!(served.get("/").json()["request-id"], id);
    let expected = json!({
        "method": "PATCH", "scheme": "http", "authority": "Example.com:81",
        "mount": "", "path": "/a%20b", "query": "x=%2F&y", "body": "body",
        "headers": [
            ["host", "Example.com:81"], ["x-tag", "one"], ["x-tag", "twö"],
            ["x-request-id", "forged"], ["content-length", "4"],
        ],
        "client-ip": "127.0.0.1", "request-id": null, "id": null, "plan": null,
        "identity": null, "jwt-claims": null, "schedule": null,
    });
    assert_eq!(echo, expected);
}

#[test]
fn a_malformed_query_is_the_handlers_to_judge() {
    assert_eq!(App::probe("request", "").serve().get("/?%9g").json()["query"], "%9g");
}

#[test]
fn a_large_binary_body_comes_back_whole() {
    let body: Vec<u8> = (0..=255).cycle().take(3 << 20).collect();
    let served = App::probe("request", "").serve();
    assert!(served.request("POST", "/body", &[], &body).body == body);
}

#[test]
fn a_url_with_a_host_overrides_the_header_but_cannot_claim_https() {
    let echo = App::probe("request", "").serve().get("https://example.com/a").json();
    assert_eq!((&echo["scheme"], &echo["authority"]), (&json!("http"), &json!("example.com")));
    assert_eq!(echo["headers"], json!([["host", "example.com"]]));
}

#[test]
fn a_request_needs_exactly_one_valid_host() {
    let served = App::single(saying("hi"), "").serve();
    for headers in [&["host: a", "host: b"][..], &["host: a/b"], &["host: u@a"], &["host: é"]] {
        served.request("GET", "/", headers, "").failed_with(400);
    }
    served.connect().send("GET / HTTP/1.1\r\n\r\n").reply().failed_with(400);
    assert_eq!(served.connect().send("GET / HTTP/1.0\r\n\r\n").reply().text(), "hi");
}

#[test]
fn repeated_response_headers_stay_apart() {
    let headers = &[("Set-Cookie", "a=1"), ("vary", " accept "), ("set-cookie", "b=2")];
    let reply = App::single(Tiny { headers, ..Tiny::OK }.build(), "").serve().get("/");
    assert_eq!(reply.all("set-cookie"), ["a=1", "b=2"]);
    assert_eq!(reply.header("vary"), Some("accept"));
}

#[test]
fn the_host_owns_framing() {
    let headers = &[
        ("content-length", "2"),
        ("transfer-encoding", "chunked"),
        ("x-private", "1"),
        ("connection", "close, X-Private"),
        ("keep-alive", "timeout=1"),
        ("upgrade", "websocket"),
        ("x-kept", "1"),
    ];
    let served = App::single(Tiny { headers, body: "hello", ..Tiny::OK }.build(), "").serve();
    let mut connection = served.connect();
    for _ in 0..2 {
        let reply = connection.start("GET", "/", &[], "").reply();
        let names: Vec<_> = reply.headers.iter().map(|(name, _)| name).collect();
        assert_eq!(names, ["x-kept", "content-length", "date"]);
        assert_eq!(reply.text(), "hello");
    }
}

#[test]
fn a_status_that_has_no_body_is_sent_without_one() {
    for status in [204, 205, 304] {
        let served = App::single(Tiny { status, body: "x", ..Tiny::OK }.build(), "").serve();
        let mut connection = served.connect();
        let reply = connection.start("GET", "/", &["connection: close"], "").reply();
        assert_eq!((reply.status, reply.text(), &*connection.rest()), (status, "", &[][..]));
    }
}

#[test]
fn head_gives_the_length_of_the_body_and_no_body() {
    let served = App::single(saying("Hello, world!"), "").serve();
    let mut connection = served.connect();
    let reply = connection.start("HEAD", "/", &["connection: close"], "").reply();
    assert_eq!(reply.header("content-length"), Some("13"));
    assert!(connection.rest().is_empty());

    let silent = App::single(saying(""), "").serve();
    assert_eq!(silent.request("HEAD", "/", &[], "").header("content-length"), None);
}
