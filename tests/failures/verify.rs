//! `wrack deploy --verify`.

use serde_json::{Value, json};

use super::{behind, keeper};
use crate::apps;
use crate::data::insert;
use crate::support::components::{self, Tiny, padded, saying};
use crate::support::{App, Upstream};

on_both_stores![a_version_is_refused_if_a_recorded_success_now_fails];

fn a_version_is_refused_if_a_recorded_success_now_fails() {
    let served = App::single(saying("old"), "record = 'all'").serve();
    assert_contains!(
        served.deploy(saying("new"), &["--verify"]).error(),
        "nothing is recorded",
        "record = \"all\""
    );
    for url in ["/", "/a?key=hush-hush", "/b", "/c"] {
        served.get(url);
    }
    for (broken, detail) in [
        (Tiny { code: "unreachable", ..Tiny::OK }, "500: the guest trapped"),
        (Tiny { status: 404, ..Tiny::OK }, "status was `200 OK`, and is `404 Not Found`"),
    ] {
        let refused = served.deploy(broken.build(), &["--verify", "--canary", "5"]);
        assert_eq!(refused.stdout.matches("  failed: GET /").count(), 3, "{refused:?}");
        assert_contains!(refused.stdout, detail);
        assert_contains!(
            refused.error(),
            "of 4 recorded requests, 0 were answered the same, 0 differed, 4 failed"
        );
    }
    assert_eq!(served.status()["versions"].as_array().unwrap().len(), 1);
    assert_eq!(served.errors(), [Value::Null; 0]);

    let served = served.kill().serve();
    let dry = served.deploy(padded(&saying("old"), 1), &["--verify", "--dry-run"]).success();
    assert_contains!(
        dry,
        "4 were answered the same, 0 differed, 0 failed, and 0 could not be replayed"
    );
    let outcome: Value =
        serde_json::from_str(&served.deploy(saying("new"), &["--verify", "--json"]).success())
            .unwrap();
    assert_eq!(outcome["verification"]["differed"], 4);
    assert_eq!(
        outcome["verification"]["examples"][0]["detail"],
        "body at byte 0 was `old`, and is `new`"
    );
    assert_eq!(served.get("/").text(), "new");
}

#[test]
fn a_version_that_hangs_is_refused_without_trying_every_recording() {
    let served = App::single(saying("old"), "record = 'all'\ntimeout = '1h'").serve();
    for _ in 0..50 {
        served.get("/");
    }
    let refused = served.deploy(Tiny { code: "(loop (br 0))", ..Tiny::OK }.build(), &["--verify"]);
    assert_contains!(
        refused.stdout,
        "it gave no answer in 5s",
        "it was not tried, since others had hung"
    );
    refused.failure();
}

#[test]
fn it_never_passes_on_no_evidence_and_writes_nothing() {
    // The keeper would insert a note, where the recorded code made no call at all.
    let served = keeper("all", "").serve();
    served.deploy(saying("[1]"), &[]).success();
    served.take(&json!([insert(1)]), &[]);
    let refused = served.deploy(components::keeper(), &["--verify"]);
    assert_contains!(
        refused.stdout,
        "not replayed: POST /do",
        "no recorded answer for sql.query INSERT INTO notes"
    );
    assert_contains!(refused.error(), "nothing shows that it works", "1 could not be replayed");

    served.take(&json!([{ "number": "1" }]), &[]);
    assert_contains!(
        served.deploy(components::keeper(), &["--verify"]).success(),
        "1 differed, 0 failed, and 1 could"
    );
    assert_eq!(served.notes(), [0; 0]);
}

#[test]
fn an_app_is_verified_through_its_new_routes_before_anything_changes() {
    let served = apps::host("path = '/shop'").serve();
    let source = |api: &str, routes: &str| {
        let handlers = format!(
            "[handlers.pages]\ncomponent = 'pages.wasm'\nrecord = 'all'\n\
             [handlers.{api}]\ncomponent = 'api.wasm'\nrecord = 'all'\n"
        );
        apps::site("one").with("wrack.toml", format!("routes = [{routes}]\n{handlers}"))
    };
    let pages = "{ path = '/pages', handler = 'pages' }";
    served
        .send(&source("api", &format!("{pages}, {{ path = '/api', handler = 'api' }}")), &[])
        .success();
    served.get("/shop/pages");
    served.get("/shop/api/books");

    let migrating = format!(
        "{pages}]\ndatabases.main = {{ url = 'sqlite://db', migrations = 'migrations' }}\n#"
    );
    let unrouted =
        source("api", &migrating).with("migrations/1_new.sql", "CREATE TABLE new (id BIGINT);");
    let refused = served.send(&unrouted, &["--verify"]);
    assert_contains!(refused.stdout, "failed: GET /shop/api/books", "no route leads");
    assert_contains!(refused.error(), "1 were answered the same, 0 differed, 1 failed");
    assert_contains!(served.send(&unrouted, &["--dry-run"]).success(), "migration", "is applied");

    let renamed =
        source("books", &format!("{pages}, {{ path = '/api/books', handler = 'books' }}"));
    assert_contains!(served.send(&renamed, &["--verify"]).success(), "2 were answered the same");

    // Once a page has been taken away on purpose, its recording refuses no later version.
    served.send(&source("api", pages), &[]).success();
    let later = served
        .send(&source("api", pages).with("pages.wasm", saying("two")), &["--verify"])
        .success();
    assert_contains!(
        later,
        "1 differed, 0 failed",
        "the live version does not give the recorded answer either"
    );
}

#[test]
fn a_404_is_no_evidence() {
    let served = App::single(Tiny { status: 404, ..Tiny::OK }.build(), "record = 'all'").serve();
    served.get("/wp-login.php");
    let same = padded(&Tiny { status: 404, ..Tiny::OK }.build(), 1);
    assert_contains!(served.deploy(same, &["--verify"]).error(), "no success could be replayed");
}

#[test]
fn an_apps_new_variables_grants_and_cascades_are_tried() {
    let (_upstream, origin) = Upstream::echoing();
    let grant = format!("allow_hosts = '{origin}'");
    let served = apps::host_for_keeper(&grant).serve();
    let source = |grant: &str, variables: &str| {
        apps::keeper(&format!("record = 'all'\n{grant}\n{variables}"))
    };
    let variable = "env.READ = 'SELECT 1 AS n'";
    served.send(&source(&grant, variable), &[]).success();
    served.take(&json!([{ "query_from": "READ" }, { "fetch": origin }]), &[]).json();

    for (source, problem) in [
        (source(&grant, ""), "environment variable not found"),
        (source("", variable), "it has no grant for http.send GET"),
        (
            behind(Tiny { code: "unreachable", ..Tiny::OK }, source(&grant, variable)),
            "the guest trapped",
        ),
    ] {
        let refused = served.send(&source, &["--verify"]);
        assert_contains!(refused.stdout, problem);
        assert_contains!(refused.error(), "1 failed");
    }
    let passing = behind(Tiny { status: 404, ..Tiny::OK }, source(&grant, variable));
    assert_contains!(served.send(&passing, &["--verify"]).success(), "1 were answered the same");
}
