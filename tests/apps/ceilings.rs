//! What the host's manifest allows an app, and no more.

use serde_json::json;

use super::{host, host_for_keeper, keeper, site};
use crate::data::{self, MEMORY};
use crate::support::components::saying;
use crate::support::{App, Upstream, eventually};

#[test]
fn asking_for_more_is_refused_with_the_line_that_would_allow_it() {
    let cases = [
        (
            "allow_hosts = ['https://a.test', 'https://b.test']",
            "",
            r#"allow_hosts = ["https://a.test", "https://b.test"]"#,
        ),
        ("memory = '512MiB'", "memory = '32MiB'", r#"memory = "512MiB""#),
        ("kv = true\nmax_kv = '2GiB'", "storage = '1MiB'", r#"storage = "2GiB""#),
    ];
    for (asked, ceiling, line) in cases {
        let served = host(ceiling).serve();
        let source = App::single(saying("allowed"), asked);
        assert_contains!(served.send(&source, &[]).failure(), line, "under [apps.shop]");
        served.get("/").failed_with(503);

        served.app.write("wrack.toml", format!("[apps.shop]\n{line}"));
        served.await_log("the app is reloaded", 1);
        served.send(&source, &[]).success();
        assert_eq!(served.get("/").text(), "allowed");
    }
}

#[test]
fn an_origin_within_the_ceiling_is_reached_and_the_ceiling_alone_grants_nothing() {
    let upstream = Upstream::new(None, |_| (200, String::new(), "reached".into()));
    let origin = format!("http://127.0.0.1:{}", upstream.port);
    let grant = format!("allow_hosts = ['{origin}']");
    let served = host_for_keeper(&grant).serve();
    served.send(&keeper(""), &[]).success();
    assert!(served.step(json!({ "fetch": origin }))["error"].is_string());
    served.send(&keeper(&grant), &[]).success();
    assert_eq!(served.step(json!({ "fetch": origin })), json!([200, "reached"]));
    assert_eq!(upstream.connections(), 1);
}

#[test]
fn variables_come_from_the_apps_table_alone() {
    let header = "[[middleware]]\nuse = 'headers'\nset = { x-word = '${WORD}' }";
    let source = App::single(saying("hello"), header).with(".env", "WORD=laptop");
    let served = host("").with(".env", "WORD=host").serve_with(&["env", "WORD=process"], &[]);
    assert_contains!(served.send(&source, &[]).failure(), "WORD", "[apps.shop]");

    served.app.write("wrack.toml", "[apps.shop]\nvariables = { WORD = 'given' }");
    served.await_log("the app is reloaded", 1);
    served.send(&source, &[]).success();
    assert_eq!(served.get("/").header("x-word"), Some("given"));

    served.app.write("wrack.toml", "[apps.shop]\nvariables = { WORD = 'changed' }");
    eventually("the new value", || served.get("/").header("x-word") == Some("changed"));
}

#[test]
fn a_database_servers_url_must_come_whole_from_a_variable() {
    let served = host("variables = { NAME = 'shop' }").serve();
    let database = "[databases.main]\nurl = 'postgres:///${NAME}?host=/nowhere'";
    let refusal = served.send(&App::single(saying("hello"), database), &[]).failure();
    assert_contains!(refusal, "must come whole from a variable");
}

#[test]
fn a_migration_cannot_reach_another_file() {
    let served = host_for_keeper("").serve();
    let outside = served.app.path("outside.sqlite3");
    for script in ["ATTACH '{}' AS other; CREATE TABLE other.t (a);", "VACUUM INTO '{}';"] {
        let script = script.replace("{}", outside.to_str().unwrap());
        let source = keeper("").with("migrations/2_outside.sql", script);
        assert_contains!(served.send(&source, &[]).failure(), "2_outside");
        assert!(!outside.exists());
    }
}

#[test]
fn storage_counts_stores_and_databases_together() {
    let served = host_for_keeper("storage = '2MiB'").serve();
    served.send(&keeper(""), &[]).success();
    let note = |id| json!({ "execute": format!("INSERT INTO notes VALUES ({id}, hex(zeroblob(100000)))") });
    let stored = (0..40).take_while(|&id| served.step(note(id)) == 1).count();
    assert!((3..=10).contains(&stored), "{stored} notes of 200 kB");
    eventually("the store to be full too", || {
        let set = served.step(json!({ "set": [null, "k", "x".repeat(600_000), null] }));
        served.step(json!({ "delete": [null, "k"] }));
        set["error"].is_string()
    });
    assert_eq!(served.notes().len(), stored);
}

#[test]
fn a_ceiling_that_the_live_version_would_not_fit_is_not_reloaded() {
    let grant = "allow_hosts = ['https://example.com']";
    let served = host(grant).serve();
    served.send(&App::single(saying("hello"), grant), &[]).success();
    served.app.write("wrack.toml", "[apps.shop]");
    served.await_log("the app is not reloaded", 1);
    assert_eq!(served.get("/").text(), "hello");
}

#[test]
fn apps_and_handlers_share_one_set_of_names() {
    let clash = data::app(MEMORY, "[apps.app]\npath = '/other'");
    assert_contains!(clash.run(&["check"]).failure(), "`app`", "name");
    let served = App::single(saying("hello"), "").serve();
    assert_contains!(served.send_as("app", &site("one"), &[]).error(), "a single handler");
    assert_eq!(served.get("/").text(), "hello");
}

#[test]
fn a_data_folder_may_hold_nothing_of_the_host_or_of_another_app() {
    for data in [".", ".wrack", ".wrack/apps", ".wrack/apps/other/data", ".wrack/compiled", "a"] {
        let app = host(&format!("data = '{data}'\n[apps.other]\npath = '/o'\ndata = 'a/b'"));
        assert_contains!(app.run(&["serve", "--listen", "0"]).error(), "a folder of its own");
    }
    let served = host("data = '.wrack/shop'").serve();
    served.send(&site("one"), &[]).success();
}

#[test]
fn an_access_log_stops_at_the_storage_ceiling() {
    let served = host("storage = '64KiB'").serve();
    served
        .send(
            &App::single(saying("hello"), "[[middleware]]\nuse = 'access-log'\nfile = 'log'"),
            &[],
        )
        .success();
    let agent = format!("user-agent: {}", "x".repeat(7000));
    eventually("the log to be over the ceiling", || {
        served.request("GET", "/", &[&agent], "");
        served.metric(r#"wrack_app_storage_bytes{app="shop"}"#) > Some(65_536.0)
    });
    assert_eq!(served.get("/unlogged").text(), "hello");

    served.app.write("wrack.toml", "[apps.shop]");
    served.await_log("the app is reloaded", 1);
    served.get("/logged");
    let log = || std::fs::read_to_string(served.app.path(".wrack/apps/shop/data/log")).unwrap();
    eventually("the line", || log().contains("/logged"));
    assert!(!log().contains("/unlogged"));
}

#[test]
fn an_apps_instances_count_against_its_memory_and_in_its_status() {
    let served = host("memory = '32MiB'").serve();
    served.send(&App::probe("request", ""), &[]).success();
    assert_eq!(served.get("/allocate?4").status, 200);
    assert!(served.get("/allocate?64").status >= 500);

    let _held = served.begin("/hold");
    eventually("the instance to be counted", || {
        served.shop()["usage"]["memory_bytes"].as_u64().unwrap() > 0
    });
    assert_eq!(served.shop()["usage"]["memory_limit_bytes"], 32 << 20);
}
