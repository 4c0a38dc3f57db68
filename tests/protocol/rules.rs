//! Rules of HTTP's RFCs that need no particular client.

use super::behind;
use crate::streaming::{STANDARD_02, STANDARD_03};
use crate::support::App;
use crate::support::components::probe;

#[test]
fn a_request_that_breaks_a_rule_is_refused() {
    let served = behind("redirect", "path = '/secure'\nhttps = true").serve();
    for (head, status) in [
        ("GET / HTTP/1.1\r\nhost: :80", 400),
        ("GET http://a/ HTTP/1.1\r\nhost: b c", 400),
        ("GET /secure HTTP/1.0", 400),
        ("OPTIONS * HTTP/1.1\r\nhost: a\r\nhost: b", 400),
        ("OPTIONS * HTTP/1.1\r\nhost: a", 204),
        ("CONNECT /count HTTP/1.1\r\nhost: a", 400),
        ("PUT / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: gzip, chunked\r\n\r\n0", 501),
    ] {
        assert_eq!(
            served.connect().send(format!("{head}\r\n\r\n")).head().status,
            status,
            "{head}"
        );
    }
}

#[test]
fn the_answer_to_a_head_may_declare_the_length_that_it_leaves_out() {
    let manifest = "routes = [{ path = '/', methods = ['GET', 'HEAD'], handler = 'app' }]\nhandlers.app.component = 'app.wasm'";
    for (component, url) in
        [(&STANDARD_02[..], "/promise?5"), (&STANDARD_03[..], "/promise?5"), (probe(), "/body")]
    {
        let served = App::new(manifest).with("app.wasm", component).serve();
        let reply = served.request("HEAD", url, &["x-set-content-length: 5"], "");
        assert_eq!((reply.status, reply.header("content-length")), (200, Some("5")), "{url}");
    }
}

#[test]
fn compression_changes_no_status_and_a_304_has_the_fields_of_its_200() {
    let inner = "[[middleware]]\nuse = 'static'\ndir = 'public'";
    let served = behind("compression", inner).with("public/a.txt", "text ".repeat(200)).serve();
    assert_eq!(
        served.request("POST", "/", &["accept-encoding: identity;q=0", "x-status: 201"], "").status,
        201
    );

    let gzip = "accept-encoding: gzip";
    let first = served.get_with("/a.txt", &[gzip]);
    let again = served
        .get_with("/a.txt", &[gzip, &format!("if-none-match: {}", first.header("etag").unwrap())]);
    assert_eq!(
        (again.status, again.header("etag"), again.header("vary")),
        (304, first.header("etag"), Some("accept-encoding"))
    );

    served.app.write("public/a.txt.gz", "stands for gzip");
    assert!(
        served.get_with("/a.txt", &[gzip]).header("etag").unwrap().starts_with('"'),
        "a download of it can be resumed"
    );
}

#[test]
fn ten_thousand_middleware_answer_and_are_dropped() {
    let entries =
        |word| {
            String::from_iter((0..10_000).map(|n| {
                format!("[[middleware]]\nuse = 'redirect'\npath = '/{n}'\nto = '/{word}'\n")
            }))
        };
    let served = App::new(&entries("old")).serve();
    assert_eq!(served.get("/9999").header("location"), Some("/old"));
    served.app.write("wrack.toml", entries("new"));
    served.await_log("the app is reloaded", 1);
    assert_eq!(served.get("/9999").header("location"), Some("/new"));
}

#[test]
fn a_handlers_own_part_of_another_version_is_refused() {
    let served = behind("etag", "").serve();
    let status =
        |known| served.get_with("/", &["x-status: 206", "x-set-etag: \"new\"", known]).status;
    assert_eq!(["if-match: \"new\"", "if-match: \"old\""].map(status), [206, 412]);
}
