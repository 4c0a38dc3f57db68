//! Several outbound requests at once, all to servers that the tests start on loopback.

use std::net::TcpListener;
use std::sync::Barrier;

use serde_json::{Value, json};

use super::{MEMORY, app};
use crate::support::{Served, Upstream};

const LARGE: usize = 4 << 20;

fn serve(settings: &str) -> Served {
    app(MEMORY, &format!("allow_hosts = 'http://127.0.0.1:*'\n{settings}")).serve()
}

/// A server that answers only once `count` requests have arrived. `/moved` redirects at once.
pub(crate) fn gathering(count: usize) -> (Upstream, String) {
    let barrier = Barrier::new(count);
    let upstream = Upstream::new(None, move |path| {
        if path == "/moved" {
            return (307, "location: /here\r\n".into(), String::new());
        }
        barrier.wait();
        (200, String::new(), if path == "/large" { "x".repeat(LARGE) } else { path.into() })
    });
    let origin = format!("http://127.0.0.1:{}", upstream.port);
    (upstream, origin)
}

#[test]
fn redirects_uploads_and_large_replies_go_on_together() {
    let (upstream, origin) = gathering(3);
    let calls = json!([
        { "url": format!("{origin}/large") },
        { "url": format!("{origin}/upload"), "upload": LARGE },
        { "url": format!("{origin}/moved") },
    ]);
    assert_eq!(serve("").step(json!({ "fetch_all": calls })), json!([LARGE, "/upload", "/here"]));
    assert!(upstream.bodies().contains(&vec![b'u'; LARGE]));
}

#[test]
fn each_call_fails_by_itself_and_at_the_apps_line() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let (_upstream, origin) = gathering(1);
    let calls = json!([
        { "url": format!("http://{}/", silent.local_addr().unwrap()), "timeout_ms": 50 },
        { "url": "nonsense" },
        { "url": "http://Users.wrack.internal./" },
        { "url": format!("{origin}/fine") },
    ]);
    let replies = serve("").step(json!({ "fetch_all": calls }));
    assert_eq!(replies[0]["status"], 504);
    assert_contains!(replies[1]["error"], "whole and escaped");
    assert_contains!(replies[2]["error"], "not among the handler's `calls`");
    assert_eq!(replies[3], "/fine");
    for index in 0..3 {
        assert_contains!(replies[index]["at"], "keeper/src/lib.rs:");
    }
}

#[test]
fn there_may_be_more_calls_than_an_instance_has_handles() {
    let (_upstream, origin) = gathering(1);
    let paths = Vec::from_iter((0..1100).map(|number| format!("/{number}")));
    let calls: Value =
        paths.iter().map(|path| json!({ "url": format!("{origin}{path}") })).collect();
    let served = serve("");
    assert_eq!(served.step(json!({ "fetch_all": calls })), json!(paths));
    assert_eq!(served.step(json!({ "fetch_all": [] })), json!([]));
}

#[test]
fn a_replay_gives_each_call_its_own_reply() {
    let (upstream, origin) = gathering(3);
    let served = serve("record = 'all'");
    let calls = json!([
        { "url": format!("{origin}/moved") },
        { "url": format!("{origin}/same"), "upload": 100_000 },
        { "url": format!("{origin}/same"), "upload": 1 },
    ]);
    let reply = served.request("POST", "/do", &[], json!([{ "fetch_all": calls }]).to_string());
    assert_eq!(reply.json(), json!([["/here", "/same", "/same"]]));

    let id = served.recorded("/do");
    assert_eq!(served.app.run(&["replay", &id]).success(), reply.text());
    assert_eq!(upstream.bodies().len(), 4);
}
