//! `examples/axum`, and what else an axum router does as a handler.

use std::net::TcpListener;
use std::sync::LazyLock;

use serde_json::json;

use crate::data::together::gathering;
use crate::support::components::build;
use crate::support::{App, Code, Served};

static ROUTER: LazyLock<Vec<u8>> = LazyLock::new(|| build("tests/fixtures/router"));

const PLAIN: &str = "";
const STREAMING: &str = "streaming";
const TOKIO: &str = "streaming, tokio";

/// The fixture with these options of `service!`. `settings` continues its table and may go on to others.
fn serve(options: &str, settings: &str) -> Served {
    static CODE: Code = Code::new();
    let settings =
        format!("env.OPTIONS = '{options}'\nallow_hosts = 'http://127.0.0.1:*'\n{settings}");
    App::single(&*ROUTER, &settings).compiled_once(&CODE).serve()
}

/// Requests a URL that must give 500, and returns what was logged of it.
#[track_caller]
fn failure(served: &Served, url: &str) -> String {
    let reply = served.get(url);
    assert_eq!(reply.status, 500, "{}", reply.text());
    served.log_of(reply.header("x-request-id").expect("a request id"))
}

#[test]
fn the_example_keeps_links_and_lets_only_its_schedule_sweep_them() {
    let served = App::example("axum", &["."]).serve();
    let link = json!({ "name": "home", "url": "https://example.com/" }).to_string();
    let shorten = || served.request("POST", "/links", &["content-type: application/json"], &link);
    assert_eq!(shorten().header("location"), Some("/to/home"));
    assert_eq!(served.get("/to/home").header("location"), Some("https://example.com/"));
    assert_eq!(served.get("/links").json()[0]["visits"], 1);
    assert_eq!([(); 10].map(|()| shorten().status)[8..], [422, 429]);

    assert_eq!(served.request("POST", "/tasks/sweep", &[], "").status, 404);
    assert_contains!(served.app.run(&["call", "--schedule", "sweep"]).success(), "deleted 0 links");

    let imports = served.app.run(&["inspect", "0.wasm"]).success();
    for unused in ["wasi:http", "wasi:io/poll", "request-body", "response-body"] {
        assert!(!imports.contains(unused), "{imports}");
    }
}

#[test]
fn the_router_sees_the_path_below_its_mount_and_what_the_host_knows() {
    let route = "[[routes]]\npath = '/shops/{shop}'\nhandler = 'app'\nmethods = ['GET', 'HEAD']";
    let served = serve(PLAIN, route);
    let reply = served.request("GET", "/shops/7/about/a%20b?c=1", &["x-tag: a", "x-tag: b"], "");
    let expected = json!({
        "uri": "/about/a%20b?c=1",
        "original": "/shops/7/about/a%20b?c=1",
        "mount": "/shops/7",
        "shop": "7",
        "client": "127.0.0.1",
        "tags": ["a", "b"],
    });
    assert_eq!(reply.json(), expected);
    assert_eq!(reply.all("set-cookie"), ["a=1", "b=2"]);

    let root = served.get("/shops/7");
    assert_eq!([&root.json()["uri"], &root.json()["original"]], ["/", "/shops/7"]);
    let head = served.connect().start("HEAD", "/shops/7", &[], "").head();
    assert_eq!(head.header("content-length"), Some(&*root.body.len().to_string()));

    assert_eq!(served.request("POST", "/job", &["job: 1", "wrack-job: 1"], "").status, 404);
}

#[test]
fn an_instance_builds_its_router_once() {
    for options in [PLAIN, TOKIO] {
        let served = serve(options, "isolation = 'reuse'");
        assert_eq!([(); 3].map(|()| served.get("/builds").body), [b"1"; 3]);
    }
}

#[test]
fn an_error_is_reported_with_its_line_and_hidden_from_the_client() {
    let served = serve(PLAIN, "");
    assert_eq!(served.get("/number/x").text(), r#"{"error":"Internal Server Error"}"#);
    assert_contains!(
        served.request("GET", "/number/x", &["accept: text/html"], "").text(),
        "request id:"
    );
    let here = "tests/fixtures/router/src/lib.rs:";
    assert_contains!(failure(&served, "/number/x"), "invalid digit", here);
    assert_contains!(failure(&served, "/join/1?nonsense"), "whole and escaped", here);
    assert_contains!(failure(&served, "/broken"), "the source dried up", here);
}

#[test]
fn what_cannot_work_says_why() {
    let plain = serve(PLAIN, "");
    assert_contains!(failure(&plain, "/stuck"), "can never happen");
    assert_contains!(failure(&plain, "/events"), "add `streaming`");
    assert_contains!(failure(&plain, "/forget"), "add the option `tokio`");
    assert_contains!(failure(&plain, "/timeout/0"), "add the option `tokio`");
    let tokio = serve(TOKIO, "");
    assert_contains!(failure(&tokio, "/stuck"), "can never happen");
    assert_contains!(failure(&tokio, "/blocking"), "without `spawn_blocking`");
}

#[test]
fn awaited_calls_go_on_together_and_are_replayed() {
    for (options, path) in [(PLAIN, "/join/3"), (TOKIO, "/spawn/3")] {
        let (upstream, origin) = gathering(3);
        let served = serve(options, "record = 'all'");
        assert_eq!(served.get(&format!("{path}?{origin}")).text(), "/0/1/2");
        assert_eq!(served.app.run(&["replay", &served.recorded(path)]).success(), "/0/1/2");
        assert_eq!(upstream.bodies().len(), 3);
    }
}

#[test]
fn more_calls_can_be_joined_than_an_instance_has_handles() {
    let (_upstream, origin) = gathering(1);
    let expected: String = (0..600).map(|number| format!("/{number}")).collect();
    assert_eq!(serve(PLAIN, "").get(&format!("/join/600?{origin}")).text(), expected);
}

#[test]
fn tokios_timers_fire_while_a_call_waits() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let served = serve(TOKIO, "isolation = 'reuse'\nrecord = 'all'");
    let url = format!("/timeout/1?http://{}", silent.local_addr().unwrap());
    assert_eq!(served.get(&url).status, 408);
    served.app.run(&["replay", &served.recorded("/timeout/1")]).success();
    assert_eq!(served.get(&url).status, 408);
}

#[test]
fn a_task_that_is_left_waiting_never_runs_in_the_next_request() {
    let served = serve(TOKIO, "isolation = 'reuse'");
    assert_eq!(served.get("/forget").status, 200);
    // Each of these sleeps for as long as the task would.
    assert_eq!([(); 2].map(|()| served.get("/spawn/0").status), [200; 2]);
    let log = served.settled_log();
    assert_contains!(log, "before the wait", "cancelled the spawned tasks");
    assert!(!log.contains("after the wait"), "{log}");
}

#[test]
fn pieces_pass_both_ways_as_they_come() {
    for (options, url) in [(STREAMING, "/echo"), (TOKIO, "/echo"), (TOKIO, "/relay")] {
        let served = serve(options, "");
        let mut talk = served.connect();
        talk.start("POST", url, &["transfer-encoding: chunked"], "").send("3\r\none\r\n");
        talk.await_text("one");
        talk.send("3\r\ntwo\r\n").await_text("two");
        talk.send("0\r\n\r\n").await_text("0\r\n\r\n");
        served.begin("/events").await_text("data: 2\n");
    }
}

#[test]
fn a_streamed_body_that_fails_cannot_look_complete() {
    let served = serve(STREAMING, "");
    let sent = served.begin("/broken").rest();
    assert!(!sent.ends_with(b"0\r\n\r\n"), "{}", String::from_utf8_lossy(&sent));
    served.await_log("the source dried up", 1);
}
