//! Schedules, at their times and by hand.

use std::net::TcpStream;

use rustix::process::Signal;
use serde_json::json;

use super::{MEMORY, app, steps};
use crate::support::components::probe;
use crate::support::{App, eventually};

on_both_stores![
    an_interval_and_a_cron_expression_run_past_the_middleware,
    a_run_never_overlaps_the_last_through_a_reload_or_from_another_process,
];

fn schedule(name: &str, path: &str, timing: &str) -> String {
    format!("[schedules.{name}]\nhandler = 'app'\npath = '{path}'\n{timing}\n")
}

fn an_interval_and_a_cron_expression_run_past_the_middleware() {
    let count = |key| steps!("/do", { "increment": [null, key, 1, null] });
    let guard = "[[middleware]]\nuse = 'token-auth'\npath = '/do'\ntokens = 'secret'";
    let schedules = schedule("often", &count("often"), "every = '50ms'")
        + &schedule("cron", &count("cron"), "cron = '* * * * * *'");
    let served = app(MEMORY, &(schedules + guard)).serve();
    let runs = |key| served.step(json!({ "get": [null, key] })).as_i64();
    eventually("both to run again", || runs("often") > Some(2) && runs("cron") > Some(1));
    served.await_log("schedule=often status=200", 1);
}

fn a_run_never_overlaps_the_last_through_a_reload_or_from_another_process() {
    let path = steps!("/do", { "increment": [null, "runs", 1, null] }, "hold");
    let served = app(MEMORY, &schedule("slow", &path, "every = '20ms'")).serve();
    let runs = || served.step(json!({ "get": [null, "runs"] })).as_i64();
    eventually("the first run", || runs().is_some());
    served.await_log("skipped: its last run has not ended", 3);
    assert_contains!(served.app.run(&["call", "--schedule", "slow"]).error(), "in another process");

    let manifest = std::fs::read_to_string(served.app.path("wrack.toml")).unwrap();
    served.app.write("wrack.toml", manifest.replace("20ms", "30ms"));
    served.await_log("the app is reloaded", 1);
    served.await_log("skipped", served.log().matches("skipped").count() + 3);
    assert_eq!(runs(), Some(1));
    served.app.release();
    eventually("the next run", || runs() > Some(1));
}

#[test]
fn a_handler_can_tell_a_run_by_hand_from_a_client() {
    let app = App::single(
        probe(),
        &(schedule("report", "/echo?a=1", "") + &schedule("broken", "/panic", "")),
    );
    let seen: serde_json::Value =
        serde_json::from_str(&app.run(&["call", "--schedule", "report"]).success()).unwrap();
    assert_eq!([&seen["method"], &seen["query"], &seen["schedule"]], ["POST", "a=1", "report"]);
    let forged = app.run(&["call", "/echo", "-X", "POST", "-H", "schedule: report"]).success();
    assert_contains!(forged, r#""schedule":null"#);
    assert_contains!(app.run(&["call", "--schedule", "broken"]).failure(), "the answer was 500");
    assert_contains!(app.run(&["call", "--schedule", "reprot"]).error(), "did you mean `report`?");
}

#[test]
fn a_shutdown_lets_a_run_finish_within_the_drain_timeout_and_starts_no_other() {
    let path =
        steps!("/do", { "say": "started" }, "hold", { "increment": [null, "runs", 1, null] });
    let timed = schedule("slow", &path, "every = '20ms'");
    let mut served = app(MEMORY, &timed).serve();
    served.await_log("started", 1);
    served.signal(Signal::TERM);
    eventually("it to stop listening", || TcpStream::connect(served.address).is_err());
    served.app.release();
    assert!(served.await_exit().success());
    assert_eq!(served.log().matches("schedule=slow status=200").count(), 1);
    assert_eq!(
        served.app.run(&["call", &steps!("/do", { "get": [null, "runs"] })]).success(),
        "[1]"
    );

    let mut served = app(MEMORY, &(timed + "[server]\ndrain_timeout = '100ms'")).serve();
    served.await_log("started", 1);
    served.signal(Signal::TERM);
    served.await_exit();
    assert_contains!(served.log(), "cut off a run that outlasted `drain_timeout` schedule=slow");
}
