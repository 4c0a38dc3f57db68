//! A manifest that changes under a running host.

use rustix::process::Signal;

use crate::support::components::{probe, saying};
use crate::support::{App, Load, Served};

on_both_stores![
    a_reload_keeps_deployed_versions_candidates_and_routes_and_fails_no_request,
    a_handler_that_leaves_the_manifest_and_returns_has_its_history,
];

fn manifest(settings: &str, path: &str) -> String {
    format!(
        "[handlers.app]\ncomponent = 'app.wasm'\n{settings}\n[[routes]]\npath = '{path}'\nhandler = 'app'"
    )
}

/// Saves a manifest, and waits for the host to take it or refuse it.
fn edit(served: &Served, manifest: &str) {
    let verdicts = served.settled_log().matches("reloaded").count();
    served.app.write("wrack.toml", manifest);
    served.await_log("reloaded", verdicts + 1);
}

#[test]
fn routes_limits_and_grants_change_on_an_open_connection() {
    let app =
        App::new(&manifest("isolation = 'reuse'\nenv.KEY = 'old'", "/a")).with("app.wasm", probe());
    let served = app.with(".env", "KEY=new").serve();
    let mut connection = served.connect();
    let mut ask = |url, body| connection.start("POST", url, &[], body).reply();
    assert_eq!(ask("/a/env", "12345").text(), r#"{"KEY":"old"}"#);

    edit(&served, &manifest("isolation = 'reuse'\nenv.KEY = '${KEY}'\nmax_body = 4", "/b"));
    ask("/a/env", "").failed_with(404);
    assert_eq!(ask("/b/env", "").text(), r#"{"KEY":"new"}"#);
    served.app.write(".env", "KEY=newer");
    served.await_answer("/b/env", r#"{"KEY":"newer"}"#);
    ask("/b/env", "12345").failed_with(413);
}

#[test]
fn middleware_comes_and_goes() {
    let served = App::new(&manifest("", "/")).with("app.wasm", saying("open")).serve();
    edit(&served, &manifest("[[middleware]]\nuse = 'token-auth'\ntokens = 'secret'", "/"));
    served.get("/").failed_with(401);
    edit(&served, &manifest("[[middleware]]\nuse = 'token-auth'\ntokens = ''", "/"));
    served.get("/").failed_with(401);
    edit(&served, &manifest("", "/"));
    assert_eq!(served.get("/").text(), "open");
}

fn a_reload_keeps_deployed_versions_candidates_and_routes_and_fails_no_request() {
    let served = App::new(&manifest("", "/")).with("app.wasm", saying("file")).serve();
    served.deploy(saying("deployed"), &[]).success();
    served.deploy(saying("shadow"), &["--shadow"]).success();
    served.app.run(&["deploy", "extra", "app.wasm", "--route", "/extra"]).success();
    let load = Load::start(&served, "/");
    for memory in ["1MiB", "2MiB"] {
        edit(&served, &manifest(&format!("memory = '{memory}'"), "/"));
    }
    assert_eq!(load.finish(), ["deployed"]);
    assert_eq!(
        (served.get("/extra").text(), served.status()["candidate"]["version"].as_u64()),
        ("file", Some(3))
    );
}

#[test]
fn a_bad_manifest_is_reported_and_all_of_the_old_one_stays() {
    let served = App::new(&manifest("", "/"))
        .with("app.wasm", saying("old"))
        .with("new.wasm", saying("new"))
        .serve();
    let load = Load::start(&served, "/");
    let swapped = manifest("", "/").replace("app.wasm", "new.wasm");
    for (bad, cause) in [
        (String::new(), "the manifest is empty"),
        (manifest("tiemout = '1s'", "/"), "wrack.toml:3: unknown key"),
        (manifest("memory = '1KiB'", "/"), "does not start"),
        (
            format!("{swapped}\n[handlers.z]\ncomponent = 'missing.wasm'"),
            "cannot read missing.wasm",
        ),
    ] {
        edit(&served, &bad);
        assert_contains!(served.settled_log(), cause);
    }
    assert_eq!(served.status()["versions"].as_array().unwrap().len(), 1);

    edit(&served, &swapped);
    served.app.write("app.wasm", saying("no longer followed"));
    served.app.write("new.wasm", saying("followed"));
    served.await_answer("/", "followed");
    assert_eq!(load.finish(), ["old", "new", "followed"]);
}

fn a_handler_that_leaves_the_manifest_and_returns_has_its_history() {
    let served = App::new(&manifest("", "/")).with("app.wasm", saying("file")).serve();
    served.deploy(saying("deployed"), &[]).success();
    edit(&served, "[server]\nmax_connections = 5");
    served.get("/").failed_with(404);
    assert_contains!(served.settled_log(), "takes effect at the next start");
    assert_contains!(served.deploy(saying("x"), &[]).error(), "no handler named");
    edit(&served, &manifest("", "/"));
    assert_eq!(served.get("/").text(), "deployed");
}

#[test]
fn sighup_reloads_a_host_that_does_not_watch() {
    let served = App::new(&manifest("", "/a"))
        .with("app.wasm", saying("old"))
        .serve_with(&[], &["--no-watch"]);
    served.app.write("wrack.toml", manifest("", "/b"));
    served.app.write("app.wasm", saying("new"));
    assert_eq!(served.get("/a").text(), "old");
    served.signal(Signal::HUP);
    served.await_answer("/b", "new");
}

#[test]
fn a_slow_reload_holds_up_no_rollback_and_does_not_undo_it() {
    let served =
        App::single(saying("one"), "").with("slow.wasm", probe()).with("gate/closed", "").serve();
    served.deploy(saying("two"), &[]).success();
    let slow = "[handlers.slow]\ncomponent = 'slow.wasm'\nhealth_path = '/hold'\ndirs.'/gate' = 'gate'\ntimeout = '1h'";
    served.app.write("wrack.toml", manifest(slow, "/"));
    served.await_log("holding", 1);

    served.app.run(&["rollback", "app"]).success();
    served.app.release();
    served.await_log("the app is reloaded", 1);
    assert_eq!(served.get("/").text(), "one");
}
