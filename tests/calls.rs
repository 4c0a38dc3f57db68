//! Handlers that call handlers.

use serde_json::{Value, json};

use crate::apps;
use crate::data::{self, MEMORY, another, insert, steps};
use crate::support::components::{Tiny, saying};
use crate::support::{App, Postgres, Served, eventually};

in_both_modes![a_callee_knows_its_caller_and_no_client_can_pass_for_one];

fn call(handler: &str, steps: &Value) -> Value {
    json!({ "call": [handler, steps] })
}

/// The keeper, which may call a second one that has these settings.
fn two_keepers(url: &str, settings: &str, of_other: &str) -> App {
    let other = another("other", &format!("databases = 'main'\n{of_other}"));
    data::app(url, &format!("calls = 'other'\n{settings}\n{other}"))
}

/// The keeper, which may call `card`. That has no route.
fn with_card(component: impl AsRef<[u8]>, settings: &str) -> App {
    let settings = format!("calls = 'card'\n{settings}\n[handlers.card]\ncomponent = 'card.wasm'");
    data::app(MEMORY, &settings).with("card.wasm", component)
}

fn card(served: &Served) -> Value {
    served.step(json!({ "post": ["http://card.wrack.internal/", ""] }))
}

fn deploy_card(served: &Served, component: Vec<u8>, flags: &[&str]) {
    served.app.write("next.wasm", component);
    served.app.run(&[&["deploy", "card", "next.wasm"], flags].concat()).success();
}

fn a_callee_knows_its_caller_and_no_client_can_pass_for_one(isolation: &str) {
    let isolation = format!("isolation = '{isolation}'");
    let guard = "[[middleware]]\nuse = 'token-auth'\npath = '/other/do'\ntokens = 'secret'";
    let served = two_keepers(MEMORY, &isolation, &format!("{isolation}\n{guard}")).serve();
    let facts = json!([{ "fact": "caller" }, { "fact": "caller-request-id" }]);
    for _ in 0..2 {
        let seen =
            served.get(&steps!("/do", { "fact": "request-id" }, call("other", &facts))).json();
        assert_eq!(seen[1], json!(["app", seen[0]]));
    }
    let forged = ["host: other.wrack.internal", "wrack-caller: app", "caller: app"];
    assert_eq!(
        served.request("POST", "/other/try", &forged, facts.to_string()).json(),
        json!([null, null])
    );
}

#[test]
fn only_the_grant_reaches_a_handler() {
    let settings = "allow_hosts = ['https://*', 'http://*', 'http://other.wrack.internal']\n[handlers.other]\ncomponent = 'card.wasm'";
    let served = with_card(saying("a card"), settings).serve();
    for url in ["http://card.wrack.internal", "https://CARD.Wrack.Internal.:8/a/../b?c"] {
        assert_eq!(served.step(json!({ "fetch": url })), json!([200, "a card"]), "{url}");
    }
    for url in [
        "http://other.wrack.internal/",
        "https://other.wrack.internal./",
        "http://app.wrack.internal/",
    ] {
        assert_contains!(served.step(json!({ "fetch": url }))["error"], "`calls`");
    }
    let mistyped = App::single(saying("hi"), "calls = 'crad'\n[handlers.card]");
    assert_contains!(mistyped.run(&["check"]).error(), "wrack.toml:1", "did you mean `card`?");
}

#[test]
fn standard_components_call_and_are_called() {
    let settings = "calls = 'older'\n[handlers.older]\ncomponent = 'older.wasm'\n\
        [handlers.newer]\ncomponent = 'newer.wasm'\ncalls = 'tiny'\n[handlers.tiny]\ncomponent = 'tiny.wasm'\n\
        [[routes]]\npath = '/newer'\nhandler = 'newer'";
    let [older, newer] = ["02", "03"].map(|version| {
        crate::support::components::build(&format!("tests/fixtures/standard-{version}"))
    });
    let served = data::app(MEMORY, settings)
        .with("older.wasm", older)
        .with("newer.wasm", newer)
        .with("tiny.wasm", saying("hi"))
        .serve();
    let echoed =
        served.step(json!({ "post": ["http://older.wrack.internal/echo", "x".repeat(300_000)] }));
    assert_eq!((&echoed[0], echoed[1].as_str().map(str::len)), (&json!(200), Some(300_000)));
    assert_eq!(served.get("/newer/fetch?tiny.wrack.internal").text(), "Ok(200)");
    assert_contains!(served.get("/newer/fetch?older.wrack.internal").text(), "HttpRequestDenied");
}

#[test]
fn the_callees_limits_hold_and_its_failure_is_reported_as_its_own() {
    let limits = "timeout = '300ms'\nmax_body = 200\nrecord = 'errors'";
    let served = two_keepers(MEMORY, "record = 'errors'", limits).serve();
    let error = |steps| served.step(call("other", &steps))["error"].to_string();
    assert_contains!(error(json!(["spin"])), "504");
    assert_contains!(error(json!([{ "say": "x".repeat(200) }])), "413");

    let failed = served.get(&steps!("/do", call("other", &json!([{ "panic": "in the callee" }]))));
    assert_eq!(failed.status, 502);
    let errors: Value =
        serde_json::from_str(&served.app.run(&["errors", "--json"]).success()).unwrap();
    let find = |text: &str| {
        errors["errors"]
            .as_array()
            .unwrap()
            .iter()
            .find(|one| one.to_string().contains(text))
            .unwrap()
    };
    let inner = find("in the callee");
    let outer = find(failed.header("x-request-id").unwrap());
    assert_eq!([&inner["handler"], &outer["handler"]], ["other", "app"]);
    assert_contains!(outer["message"], inner["request_id"].as_str().unwrap());
    // The caller's replay has the callee's answer, and does not call it again.
    for report in [inner, outer] {
        served.app.run(&["replay", report["request_id"].as_str().unwrap()]).success();
    }
    assert_eq!(served.settled_log().matches("after a panic: in the callee").count(), 1);
}

#[test]
fn a_callee_stops_at_its_callers_deadline() {
    let served =
        two_keepers(MEMORY, "timeout = '500ms'", "max_concurrency = 1\ntimeout = '1h'").serve();
    served.get(&steps!("/do", call("other", &json!(["spin"])))).failed_with(504);
    assert_eq!(served.get(&steps!("/other/do", { "number": "1" })).json(), json!([1]));
}

#[test]
fn a_full_queue_is_an_error_at_once() {
    let served = two_keepers(MEMORY, "", "max_concurrency = 1\nmax_queue = 0").serve();
    let mut held = served.begin(&steps!("/other/do", { "say": "holding" }, "hold"));
    served.await_log("holding", 1);
    assert_contains!(served.step(call("other", &json!([])))["error"], "503");
    served.app.release();
    assert_eq!(held.reply().status, 200);
}

#[test]
fn a_loop_ends_in_an_error_that_shows_it() {
    let served = data::app(MEMORY, "calls = 'app'\nmax_concurrency = 1").serve();
    let nested =
        |depth| (0..depth).fold(json!({ "number": "1" }), |step, _| call("app", &json!([step])));
    assert_eq!(served.step(nested(8)).to_string(), "[[[[[[[[1]]]]]]]]");
    assert_eq!(served.get(&steps!("/do", { "again": "app" })).status, 502);
    assert_contains!(
        served.settled_log(),
        "calls nest at most 8 deep: app -> app -> app",
        "status=508"
    );
}

#[test]
fn two_handlers_that_call_each_other_stay_answerable_when_both_are_full() {
    let served =
        two_keepers(MEMORY, "max_concurrency = 2", "max_concurrency = 2\ncalls = 'app'").serve();
    let there_and_back =
        |there, back| call(there, &json!([call(back, &json!([{ "number": "7" }]))]));
    let urls = [
        steps!("/do", { "say": "holding" }, "hold", there_and_back("other", "app")),
        steps!("/other/do", { "say": "holding" }, "hold", there_and_back("app", "other")),
    ];
    let waiting: Vec<_> = urls.iter().cycle().take(24).map(|url| served.begin(url)).collect();
    served.await_log("holding", 4);
    served.app.release();
    for mut connection in waiting {
        assert_eq!(connection.reply().json()[2], json!([[7]]));
    }
}

#[test]
fn a_callee_cannot_wait_for_the_sqlite_writer_that_its_caller_holds() {
    let served = two_keepers("sqlite://db/test.sqlite3", "", "").serve();
    let count = json!({ "query": "SELECT count(*) AS n FROM notes" });
    let inner = json!([count, { "try": insert(2) }, { "try": { "transaction": [] } }]);
    let seen = served.step(json!({ "transaction": [insert(1), call("other", &inner)] }));
    assert_eq!(seen[1][0], json!([{ "n": 0 }]));
    for refused in [&seen[1][1], &seen[1][2]] {
        assert_contains!(refused["error"], "make the call after the commit");
    }
    served
        .get(&steps!("/do", { "transaction": [insert(3)] }, call("other", &json!([insert(4)]))))
        .json();
    assert_eq!(served.notes(), [1, 3, 4]);
}

#[test]
fn a_callee_is_tried_and_rolled_back_alone_and_one_request_meets_one_version() {
    let served = with_card(saying("first"), "").serve();
    deploy_card(&served, saying("second"), &["--shadow"]);
    assert_eq!(card(&served)[1], "first");
    eventually("a difference", || {
        served.app.run(&["versions", "card", "--json"]).success().contains("second")
    });

    deploy_card(&served, saying("third"), &["--canary", "50", "--sticky", "header:user"]);
    let page = data::url("/do", &json!(vec![json!({ "fetch": "http://card.wrack.internal" }); 6]));
    let version_for = |headers: &[&str]| {
        let cards = served.request("GET", &page, headers, "").json();
        assert_eq!(cards, json!(vec![&cards[0]; 6]));
        cards[0][1].to_string()
    };
    let mut seen = std::collections::BTreeSet::new();
    for user in 0..20 {
        let header = format!("user: {user}");
        assert_eq!(version_for(&[&header]), version_for(&[&header]));
        seen.insert(version_for(&[]));
    }
    assert_eq!(seen.len(), 2);

    served.app.run(&["promote", "card"]).success();
    assert_eq!(card(&served)[1], "third");
    served.app.run(&["rollback", "card"]).success();
    assert_eq!(card(&served)[1], "first");
    assert_eq!(served.status()["live"], 1);
}

#[test]
fn a_health_check_calls_the_versions_that_are_about_to_serve() {
    let health = format!("health_path = '{}'", steps!("/do", call("card", &json!([]))));
    let served = with_card(saying("1"), &health).serve();
    assert_eq!(card(&served)[1], "1");
    let failing = with_card(Tiny { status: 500, ..Tiny::OK }.build(), &health);
    assert_contains!(failing.run(&["check"]).failure(), "handler `app`", "502");
}

#[test]
fn an_apps_handlers_call_those_of_their_own_version_and_none_of_the_hosts() {
    let source = |text| with_card(saying(text), "");
    let served = apps::host_for_keeper("[handlers.card]\ncomponent = 'card.wasm'")
        .with("card.wasm", saying("the host's"))
        .serve();
    served.send(&source("one"), &[]).success();
    let link = apps::preview_link(&served, &served.send(&source("two"), &["--preview"]).success());
    let previewer = data::cookie(&served.get(&link));
    let url = steps!("/do", { "fetch": "http://card.wrack.internal" });
    let seen = [&[][..], &[&*previewer]]
        .map(|headers| served.request("GET", &url, headers, "").json()[0][1].take());
    assert_eq!(seen, ["one", "two"]);

    let outside = apps::keeper("calls = 'card'");
    assert_contains!(served.send(&outside, &[]).error(), "no handler named `card`");
}

#[test]
fn a_migration_that_holds_requests_lets_the_calls_of_those_it_waits_for_through() {
    let served = two_keepers("sqlite://db/test.sqlite3", "", "").serve();
    served.notes();
    let mut waiting = served
        .begin(&steps!("/do", { "say": "holding" }, "hold", call("other", &json!([insert(1)]))));
    served.await_log("holding", 1);
    served.app.write("migrations/2_rename.sql", "ALTER TABLE notes RENAME TO memos;");
    served.signal(rustix::process::Signal::HUP);
    served.await_log("requests wait for the switch", 1);
    served.app.release();
    assert_eq!(waiting.reply().json()[2], json!([1]));
    eventually("the migration", || served.sql("SELECT id FROM memos") == json!([{ "id": 1 }]));
}

#[test]
fn callers_that_hold_the_whole_pool_do_not_wait_for_each_other() {
    let Some(server) = Postgres::shared() else { return };
    let other = another("other", "databases = 'main'\ncalls = 'app'");
    let served =
        data::app(&server.database(), &format!("calls = 'other'\n{other}--- pool = 2")).serve();
    let one = json!({ "query": "SELECT 1 AS n" });
    let mut callers = [("/do", "other"), ("/other/do", "app")].map(|(path, callee)| {
        let inner = json!([{ "transaction": [one, call(if callee == "app" { "other" } else { "app" }, &json!([one]))] }]);
        served.begin(&data::url(path, &json!([{ "transaction": [one, { "say": "holding" }, "hold", call(callee, &inner)] }])))
    });
    served.await_log("holding", 2);
    served.app.release();
    assert_eq!(callers.each_mut().map(|caller| caller.reply().status), [200, 200]);
}

#[test]
fn a_caller_with_a_transaction_does_not_queue_behind_those_that_wait_for_it() {
    let served = two_keepers("sqlite://db/test.sqlite3", "", "max_concurrency = 1").serve();
    let mut caller = served.begin(&steps!("/do", { "transaction": [insert(1), { "say": "holding" }, "hold", call("other", &json!(["now"]))] }));
    served.await_log("holding", 1);
    let mut writer = served.begin(&steps!("/other/do", { "say": "writing" }, insert(2)));
    served.await_log("writing", 1);
    served.app.release();
    assert_eq!([caller.reply().status, writer.reply().status], [200, 200]);
    assert_eq!(served.notes(), [1, 2]);
}
