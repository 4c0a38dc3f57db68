//! Every 5xx has an id, and one line in the log that says where and why.

use std::convert::Infallible;

use serde_json::json;
use wrack::{Body, FailedRequest, Host};

use super::{keeper, keeper_line};
use crate::support::components::{Tiny, saying};
use crate::support::{App, eventually};

#[test]
fn an_error_has_one_line_with_its_request_its_cause_and_the_place_of_its_question_mark() {
    let served = keeper("off", "").serve();
    for (step, status, cause, place) in [
        (json!({ "number": "x" }), 500, "invalid digit found in string", "parse::<u32>()?"),
        (
            json!({ "query": "SELECT x FROM absent" }),
            500,
            "no such table: absent",
            "Step::Query(sql)",
        ),
        (
            json!({ "transaction": [{ "execute": "UPDATE absent SET x = 1" }] }),
            500,
            "absent",
            "Step::Execute(sql)",
        ),
        (json!({ "get": ["other", "k"] }), 500, "needs the grant", "Step::Get(name, key)"),
        (json!({ "recall": "user" }), 500, "no session middleware", "Step::Recall(key)"),
        (json!({ "fetch": "http://127.0.0.1:1/" }), 500, "`allow_hosts`", "call.send()?"),
    ] {
        let reply = served.request("POST", "/do/é?", &[], json!([step]).to_string());
        assert_eq!((reply.status, reply.text()), (status, r#"{"error":"Internal Server Error"}"#));
        let log = served.log_of(reply.id());
        assert_eq!(log.lines().count(), 1, "{log}");
        let location = format!("location={}", keeper_line(place));
        assert_contains!(
            log,
            "ERROR",
            cause,
            "handler=app",
            "method=POST",
            "path=/do/%C3%A9 ",
            "version=1",
            location
        );
    }
    let page = served.take(&json!([{ "number": "x" }]), &["accept: text/html"]);
    assert_eq!(page.text(), format!("Internal Server Error\nrequest id: {}\n", page.id()));
}

#[test]
fn a_panic_is_its_traps_cause_and_the_backtrace_starts_in_the_app() {
    let served = keeper("off", "").serve();
    let reply = served.take(&json!([{ "panic": "out of \u{1b}[31mcheese" }]), &[]);
    let error = &served.errors()[0];
    assert_eq!(error["request_id"], reply.failed_with(500));
    assert_eq!(error["message"], r"the guest trapped, after a panic: out of \u{1b}[31mcheese");
    assert_contains!(error["location"], keeper_line("Step::Panic(message)"));
    assert!(error["backtrace"][0].as_str().unwrap().starts_with("keeper::"), "{error}");
}

#[test]
fn a_handlers_own_5xx_and_the_hosts_are_reported_too() {
    let own = Tiny { status: 502, body: "upstream", ..Tiny::OK }.build();
    let served = App::single(own, "[handlers.empty]\n[[routes]]\npath = '/empty'\nhandler = 'empty'\n[apps.shop]\npath = '/shop'\n[[middleware]]\nuse = 'error-pages'")
        .serve();
    for (path, handler, status, message) in [
        ("/a", "app", 502, "the handler answered 502 Bad Gateway"),
        ("/empty", "empty", 503, "nothing is deployed yet"),
        ("/shop/a", "shop", 503, "nothing is deployed yet"),
    ] {
        let reply = served.request("PUT", &format!("{path}?token=hush-hush"), &[], "");
        let log = served.log_of(reply.id());
        assert_eq!(log.lines().count(), 1, "{log}");
        assert_contains!(
            log,
            message,
            format!("handler={handler} "),
            format!("method=PUT path={path}")
        );
        let error = served.errors().remove(0);
        let fields = ["request_id", "handler", "method", "path", "status", "message"]
            .map(|name| &error[name]);
        assert_eq!(json!(fields), json!([reply.id(), handler, "PUT", path, status, message]));
    }
    assert_eq!(served.get("/").text(), "upstream");
    assert!(!served.settled_log().contains("hush-hush"));
}

#[test]
fn a_canarys_failure_names_its_version() {
    let served = App::single(saying("fine"), "").serve();
    let broken = Tiny { code: "unreachable", ..Tiny::OK }.build();
    served.deploy(broken, &["--canary", "100", "--error-margin", "100"]).success();
    served.get("/").failed_with(500);
    assert_eq!(served.errors()[0]["version"], 2);
}

#[test]
fn the_log_can_be_read_and_followed_from_afar() {
    let served = keeper("off", "[handlers.quiet]").serve();
    served.take(&json!([{ "say": "first \u{1b}[2J" }]), &[]);
    assert_contains!(
        served.app.run(&["logs", "app"]).success(),
        r" INFO first \u{1b}[2J handler=app"
    );
    assert!(!served.app.run(&["logs", "quiet"]).success().contains("first"));
    assert_contains!(served.app.run(&["logs", "ap"]).error(), "no handler named `ap`");

    let followed = served.app.path("followed");
    let output = std::fs::File::create(&followed).unwrap();
    let mut follower = served.app.command(&[], &["logs", "-f"]).stdout(output).spawn().unwrap();
    let seen = |text| std::fs::read_to_string(&followed).unwrap().matches(text).count();
    eventually("the lines so far", || seen("first") == 1);
    let served = served.kill().serve();
    served.take(&json!([{ "say": "second" }]), &[]);
    eventually("a line of the next process", || seen("second") == 1);
    assert_eq!(seen("first"), 1);
    follower.kill().and_then(|()| follower.wait()).unwrap();
}

#[tokio::test]
async fn an_embedded_host_lists_its_own_services_failures_and_writes_no_file() {
    use tower::ServiceExt;
    let service = tower::service_fn(async |_| {
        Ok::<_, Infallible>(http::Response::builder().status(500).body(Body::empty()).unwrap())
    });
    let host =
        Host::builder().service("native", service).route("/", "native").build().await.unwrap();
    let request = http::Request::delete("/it").body(Body::empty()).unwrap();
    let response = host.clone().oneshot(request).await.unwrap();

    let report: &FailedRequest = response.extensions().get().unwrap();
    assert_eq!(response.headers()["x-request-id"], report.request_id);
    let kept = host.error(&report.request_id).await.unwrap();
    assert_eq!((&*kept.method, &*kept.path, kept.status, kept.count), ("DELETE", "/it", 500, 1));
}

#[test]
fn an_apps_own_request_id_stays_beside_the_hosts() {
    let failing = Tiny { status: 502, headers: &[("x-request-id", "theirs")], ..Tiny::OK };
    let served = App::single(failing.build(), "").serve();
    let reply = served.get("/");
    assert_eq!(reply.id(), "theirs");
    assert_eq!(served.errors()[0]["request_id"].as_str(), reply.header("wrack-request-id"));
}

#[test]
fn a_panic_of_several_lines_is_one_line_of_the_log() {
    let served = keeper("off", "").serve();
    let reply = served.take(&json!([{ "panic": "not equal\n  left: 1\n right: 2" }]), &[]);
    let log = served.settled_log();
    assert_eq!(log.matches(reply.id()).count(), 1, "{log}");
    assert_contains!(log, "after a panic: not equal; left: 1; right: 2; backtrace: ");
}
