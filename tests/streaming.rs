//! Bodies in pieces, from a Wrack handler and from standard components of both versions.

use std::sync::LazyLock;

use crate::support::components::{build, saying};
use crate::support::{App, Connection, Served, Upstream, eventually};

pub(crate) static STREAMER: LazyLock<Vec<u8>> = LazyLock::new(|| build("tests/fixtures/streamer"));
pub(crate) static STANDARD_02: LazyLock<Vec<u8>> =
    LazyLock::new(|| build("tests/fixtures/standard-02"));
pub(crate) static STANDARD_03: LazyLock<Vec<u8>> =
    LazyLock::new(|| build("tests/fixtures/standard-03"));

macro_rules! for_each {
    ($($kind:ident: $component:ident [$($test:ident),*])*) => {$(
        mod $kind {
            for_each!(@ $component, pieces_pass_both_ways_as_they_come, a_response_that_fails_cannot_look_complete,
                limits_hold_and_leak_no_instance, a_client_that_stops_holds_the_guest_back_and_then_ends_it $(, $test)*);
        }
    )*};
    (@ $component:ident, $($test:ident),*) => { $(#[test] fn $test() { super::$test(&super::$component) })* };
}

for_each! {
    wrack: STREAMER []
    wasi_02: STANDARD_02 [it_has_routes_middleware_and_grants, it_is_swapped_shadowed_and_restarted_like_any]
    wasi_03: STANDARD_03 [it_has_routes_middleware_and_grants, it_is_swapped_shadowed_and_restarted_like_any]
}

/// Starts a chunked upload, and waits for its first piece to come back.
fn converse(served: &Served, url: &str) -> Connection {
    let mut connection = served.connect();
    connection.start("POST", url, &["transfer-encoding: chunked"], "").send("3\r\none\r\n");
    assert_eq!(connection.head().status, 200);
    connection.await_text("one");
    connection
}

#[track_caller]
fn await_no_instance(served: &Served) {
    eventually("every instance to end", || served.metric("wrack_instances") == Some(0.0));
    eventually("every turn to end", || {
        served.metric(r#"wrack_requests_running{handler="app"}"#) == Some(0.0)
    });
}

fn pieces_pass_both_ways_as_they_come(component: &[u8]) {
    let served =
        App::single(component, "isolation = 'reuse'\nmemory = '8MiB'\nmax_body = '1GiB'").serve();
    let mut talk = converse(&served, "/echo");
    talk.send("3\r\ntwo\r\n").await_text("two");
    talk.send("0\r\n\r\n").await_text("0\r\n\r\n");

    // Each is more than the guest's memory could hold.
    assert_eq!(
        served.request("PUT", "/size", &[], vec![0; 20 << 20]).text(),
        (20 << 20).to_string()
    );
    assert_eq!(served.get("/bytes?320").body.len(), 20 << 20);
    let promised = served.request("POST", "/promise?400000", &[], vec![7; 400_000]);
    assert_eq!((promised.header("content-length"), promised.body.len()), (Some("400000"), 400_000));
    assert_eq!(served.request("HEAD", "/bytes?320", &[], "").status, 200);
    eventually("an instance to be reused", || served.get("/count").text() != "1");
}

fn a_response_that_fails_cannot_look_complete(component: &[u8]) {
    let served = App::single(component, "isolation = 'reuse'").serve();
    for (url, logged) in
        [("/trap", "the guest trapped"), ("/unfinished", "did not finish the body")]
    {
        let rest = converse(&served, url).send("0\r\n\r\n").rest();
        assert!(!rest.ends_with(b"0\r\n\r\n"), "{url}");
        served.await_log(logged, 1);
    }
    assert_eq!(converse(&served, "/promise?6").send("0\r\n\r\n").rest(), b"");
    assert!(converse(&served, "/promise?6").send("4\r\nmore\r\n0\r\n\r\n").rest().len() < 3);
    await_no_instance(&served);

    assert_eq!(served.get("/silent").status, 500);
    eventually("all five to be counted", || served.status()["versions"][0]["errors"] == 5);
}

fn limits_hold_and_leak_no_instance(component: &[u8]) {
    let served =
        App::single(component, "timeout = '1s'\nmax_body = 10\nmax_response = '1MiB'").serve();
    served.request("POST", "/size", &[], "eleven bytes").failed_with(413);
    let mut upload = served.connect();
    upload
        .start("POST", "/size", &["transfer-encoding: chunked"], "")
        .send("6\r\n123456\r\n6\r\n123456\r\n0\r\n\r\n");
    upload.reply().failed_with(413);
    served.get("/spin").failed_with(504);
    assert!(served.begin("/bytes?32").rest().len() < 2 << 20);
    served.await_log("over `max_response`", 1);
    assert!(!converse(&served, "/echo").rest().ends_with(b"0\r\n\r\n"));
    await_no_instance(&served);
}

fn a_client_that_stops_holds_the_guest_back_and_then_ends_it(component: &[u8]) {
    let served = App::single(
        component,
        "timeout = '1h'\nmax_response = '1TiB'\nmax_concurrency = 1\nmax_queue = 0",
    )
    .serve();
    let mut download = served.begin("/bytes?10000000");
    assert_eq!(download.head().status, 200);
    served.get("/count").failed_with(503);
    drop(download);
    await_no_instance(&served);
    drop(converse(&served, "/echo"));
    await_no_instance(&served);
    assert_eq!(served.status()["versions"][0]["errors"], 0);
}

fn it_has_routes_middleware_and_grants(component: &[u8]) {
    let [granted, other] =
        [(); 2].map(|()| Upstream::new(None, |_| (204, String::new(), String::new())));
    let settings = format!(
        "allow_hosts = 'http://127.0.0.1:{}'\n[[routes]]\npath = '/shops/{{shop}}'\nhandler = 'app'\n\
         [[middleware]]\nuse = 'token-auth'\npath = '/shops'\ntokens = 'key'",
        granted.port
    );
    let served = App::single(component, &settings).serve();
    served.get("/shops/a/b").failed_with(401);
    let seen = served.request(
        "GET",
        "/shops/%C3%A9/a/../b?c=1",
        &["authorization: Bearer key", "wrack-identity: me"],
        "",
    );
    assert_contains!(seen.text(), "Http localhost /b?c=1\n", "x-forwarded-prefix: /shops/%C3%A9\n");
    assert_contains!(
        seen.text(),
        "wrack-identity: token-1\n",
        "wrack-capture-shop: é\n",
        "wrack-client-ip: 127.0.0.1"
    );
    let forged = served.request(
        "GET",
        "/",
        &[
            "wrack-schedule: x",
            "wrack_identity: x",
            "x-forwarded-prefix: x",
            "x_forwarded-prefix: x",
            "x_forwarded_prefix: x",
        ],
        "",
    );
    assert!(!forged.text().contains(": x\n"), "{}", forged.text());

    assert_eq!(served.get(&format!("/fetch?127.0.0.1:{}", granted.port)).text(), "Ok(204)");
    assert_contains!(
        served.get(&format!("/fetch?127.0.0.1:{}", other.port)).text(),
        "HttpRequestDenied"
    );
    assert_eq!(other.connections(), 0);
}

fn it_is_swapped_shadowed_and_restarted_like_any(component: &[u8]) {
    let served = App::single(saying("1"), "health_path = '/count'").serve();
    served.deploy(component, &["--shadow"]).success();
    assert_eq!(["/count", "/size"].map(|url| served.get(url).text().to_owned()), ["1", "1"]);
    let report = || served.status()["candidate"]["shadow"].take();
    eventually("the comparison", || report()["compared"] == 2);
    assert_eq!(report()["differed"], 1);

    served.deploy(component, &["--canary", "100"]).success();
    let mut talk = converse(&served, "/echo");
    served.app.run(&["rollback", "app"]).success();
    assert_eq!(served.request("POST", "/size", &[], "abc").text(), "1");
    talk.send("3\r\ntwo\r\n").await_text("two");

    served.deploy(component, &[]).success();
    let restarted = served.kill().serve();
    assert_eq!(restarted.request("POST", "/size", &[], "abc").text(), "3");
    assert!(!restarted.settled_log().contains("compiled again"));
}

#[test]
fn a_streaming_handler_can_still_read_its_params() {
    let served = App::single(&*STREAMER, "").serve();
    let form = ["content-type: application/x-www-form-urlencoded"];
    let reply =
        served.request("POST", "/param", &form, format!("pad={}&name=last", "x".repeat(500_000)));
    assert_eq!((reply.text(), reply.header("content-length")), ("last", Some("4")));
}
