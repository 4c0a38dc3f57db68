//! What the client gets when no handler answers properly, and what the log gets instead.

use crate::support::components::{Tiny, saying};
use crate::support::{App, Connection, Served};

in_both_modes![
    no_route_is_404_and_another_method_is_405,
    an_oversized_request_is_refused_before_the_guest_runs,
    a_crash_is_500_and_the_next_request_is_healthy,
    a_response_that_is_not_http_is_500,
    computing_or_waiting_past_the_timeout_is_504,
    a_full_queue_is_503,
    a_handler_with_nothing_deployed_is_503,
];

fn no_route_is_404_and_another_method_is_405(mode: &str) {
    let manifest = format!(
        "handlers.app = {{ component = 'app.wasm', isolation = '{mode}' }}
         routes = [{{ path = '/app', handler = 'app', methods = ['GET', 'put'] }}]"
    );
    let served = App::new(&manifest).with("app.wasm", saying("hi")).serve();
    served.get("/other").failed_with(404);
    let refused = served.request("DELETE", "/app", &[], "");
    refused.failed_with(405);
    assert_eq!(refused.header("allow"), Some("GET, HEAD, OPTIONS, PUT"));
    assert_eq!(served.request("PUT", "/app", &[], "").text(), "hi");
}

fn an_oversized_request_is_refused_before_the_guest_runs(mode: &str) {
    let served = App::probe(mode, "max_body = '1KiB'").serve();
    let chunked = |size: usize| {
        let mut connection = served.connect();
        connection.start("POST", "/print", &["transfer-encoding: chunked"], "");
        connection.send(format!("{size:x}\r\n{}\r\n0\r\n\r\n", "x".repeat(size))).reply()
    };
    let long = |length: usize| "x".repeat(length);

    served.request("POST", "/print", &[], long(1025)).failed_with(413);
    chunked(1025).failed_with(413);
    // The client is still sending when the answer leaves, and must get it all the same.
    served.request("POST", "/print", &[], long(20 << 20)).failed_with(413);
    let waits = ["expect: 100-continue", "content-length: 1025"];
    served.request("POST", "/print", &waits, "").failed_with(413);
    served.get(&format!("/print?{}", long(8 << 10))).failed_with(414);
    served.request("GET", "/print", &[&format!("a: {}", long(32 << 10))], "").failed_with(431);
    assert_eq!(served.get(&format!("/print?{}", long(100 << 10))).status, 414);
    assert_eq!(
        served.request("GET", "/print", &[&format!("a: {}", long(1 << 20))], "").status,
        431
    );
    assert_eq!(served.request("GET", "/print", &["a: b"; 200], "").status, 431);
    assert!(!served.settled_log().contains("out:"), "a guest ran");

    assert_eq!(served.request("POST", "/print", &[], long(1024)).status, 200);
    assert_eq!(chunked(1024).status, 200);
    assert_eq!(served.get(&format!("/print?{}", long((8 << 10) - 7))).status, 200);
}

fn a_crash_is_500_and_the_next_request_is_healthy(mode: &str) {
    let served = App::probe(mode, "memory = '16MiB'").serve();
    for (url, detail) in [
        ("/panic", "the secret detail"),
        ("/panic", "backtrace: probe::fail_on_purpose <- "),
        ("/trap", "`unreachable`"),
        ("/exit", "exited with code 0"),
        ("/allocate?17", "more than its 16.0 MiB of memory"),
        ("/recurse?10000000", "overflowed its stack"),
    ] {
        assert_contains!(served.log_of(served.get(url).failed_with(500)), detail, "handler=app");
        assert_new_instance_answers(&served);
    }
}

fn a_response_that_is_not_http_is_500(mode: &str) {
    let with_header = |headers| Tiny { headers, ..Tiny::OK };
    for (handler, detail) in [
        (Tiny { status: 0, ..Tiny::OK }, "status 0"),
        (Tiny { status: 101, ..Tiny::OK }, "status 101"),
        (Tiny { status: 600, ..Tiny::OK }, "status 600"),
        (with_header(&[("", "x")]), "is not a header name"),
        (with_header(&[("a\nERROR b", "x")]), "`a\\nERROR b` is not a header name"),
        (with_header(&[("a", "x\r\nset-cookie: y")]), "`a` header has a control character"),
        (Tiny { code: "(i32.store (i32.const 16) (i32.const -1))", ..Tiny::OK }, "out of bounds"),
    ] {
        let served = App::single(handler.build(), &format!("isolation = '{mode}'")).serve();
        assert_contains!(served.log_of(served.get("/").failed_with(500)), detail);
    }
}

fn computing_or_waiting_past_the_timeout_is_504(mode: &str) {
    let served = App::probe(mode, "timeout = '1s'").serve();
    for (url, last_words) in [("/spin", "spinning"), ("/sleep", "unfinished")] {
        assert_contains!(served.log_of(served.get(url).failed_with(504)), "`timeout`", last_words);
        assert_new_instance_answers(&served);
    }
}

fn a_full_queue_is_503(mode: &str) {
    let served = App::probe(mode, "max_concurrency = 2\nmax_queue = 1").serve();
    let mut clients = Vec::from(["/hold"; 4].map(|url| served.begin(url)));
    served.await_log("holding", 2);
    served.await_log("full queue", 1);
    assert_eq!(served.settled_log().matches("holding").count(), 2);

    served.app.release();
    let mut replies: Vec<_> = clients.iter_mut().map(Connection::reply).collect();
    replies.sort_by_key(|reply| reply.status);
    assert!(replies[..3].iter().all(|reply| reply.text() == "released"));
    replies[3].failed_with(503);
    assert_eq!(replies[3].header("retry-after"), Some("1"));
}

fn a_handler_with_nothing_deployed_is_503(mode: &str) {
    let manifest =
        format!("handlers.app.isolation = '{mode}'\nroutes = [{{ path = '/', handler = 'app' }}]");
    let served = App::new(&manifest).serve();
    let reply = served.get("/");
    assert_contains!(served.log_of(reply.failed_with(503)), "nothing is deployed");
    assert_eq!(reply.header("retry-after"), Some("1"));
}

/// Leaves that instance warm, so that the next failure has one to spoil.
#[track_caller]
fn assert_new_instance_answers(served: &Served) {
    assert_eq!(served.get("/count").text(), "1");
}
