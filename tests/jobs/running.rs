//! When jobs run, on which version, and what follows a failure.

use serde_json::{Value, json};

use super::{app, enqueue, note};
use crate::data::{self, MEMORY, steps};
use crate::support::components::{keeper, padded, saying};
use crate::support::{App, eventually};

on_both_stores![
    jobs_run_in_their_order_past_the_middleware,
    a_delayed_job_waits_and_lets_others_by,
    a_failure_is_retried_and_one_that_always_crashes_holds_up_no_other,
    no_more_run_at_once_than_the_limit,
    a_payload_and_a_backlog_have_limits,
];

fn jobs_run_in_their_order_past_the_middleware() {
    let guard = "[[middleware]]\nuse = 'token-auth'\npath = '/do'\ntokens = 'secret'";
    let served = data::app(MEMORY, &format!("jobs = {{ concurrency = 1 }}\n{guard}")).serve();
    for number in 0..20 {
        served.enqueue(&json!([note(number)]));
    }
    assert_eq!(served.done(), Value::from_iter(0..20));
}

fn a_delayed_job_waits_and_lets_others_by() {
    let served = app("").serve();
    let later = served.step(json!({ "enqueue": ["/do", [note("in an hour")], 3_600_000] }));
    served.step(json!({ "enqueue": ["/do", [note("soon")], 300] }));
    eventually("the sooner job", || {
        served.step(json!({ "get": [null, "done"] })) == json!(["soon"])
    });
    served.await_jobs([1, 0, 0]);
    let job = served.jobs()["waiting"][0].take();
    let time = |key: &str| job[key].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    assert_eq!(
        (&job["id"], time("time").duration_since(time("enqueued")).as_secs()),
        (&later, 3600)
    );
    served.app.run(&["jobs", "retry", later.as_str().unwrap()]).success();
    assert_eq!(served.done(), json!(["soon", "in an hour"]));
}

fn a_failure_is_retried_and_one_that_always_crashes_holds_up_no_other() {
    let served = app("concurrency = 1, attempts = 3, backoff = '20ms'").serve();
    let crashing =
        served.enqueue(&json!([{ "increment": [null, "crashes", 1, null] }, { "panic": "again" }]));
    served.enqueue(&json!([{ "fail_before": 3 }, note("at the third")]));
    let hopeless = served.enqueue(&json!(["fail"]));
    served.enqueue(&json!([note("at once")]));
    served.await_jobs([0, 0, 2]);
    let seen =
        served.get(&steps!("/do", { "get": [null, "done"] }, { "get": [null, "crashes"] })).json();
    assert_eq!(seen, json!([["at once", "at the third"], 3]));

    let failed = served.jobs()["failed"].take();
    let job = |id: &str| failed.as_array().unwrap().iter().find(|job| job["id"] == id).unwrap();
    assert_eq!([&job(&crashing)["attempts"], &job(&hopeless)["attempts"]], [3, 1]);
    assert_contains!(job(&hopeless)["error"], "400 Bad Request", "on purpose");
    assert_contains!(job(&crashing)["error"], "after a panic: again");
    assert_contains!(
        served.app.run(&["errors"]).success(),
        job(&crashing)["request_id"].as_str().unwrap()
    );
    eventually("the metric", || served.metric(r#"wrack_jobs_failed{handler="app"}"#) == Some(2.0));
}

fn no_more_run_at_once_than_the_limit() {
    for (settings, at_once) in [("jobs = { concurrency = 3 }", 3), ("max_concurrency = 4", 2)] {
        let served = data::app(MEMORY, settings).serve();
        for _ in 0..8 {
            served.enqueue(&json!([{ "say": "holding" }, "hold", note(1)]));
        }
        served.await_jobs([8 - at_once, at_once, 0]);
        served.await_log("holding", at_once as usize);
        assert_eq!(served.settled_log().matches("holding").count() as u64, at_once);
        served.app.release();
        assert_eq!(served.done(), json!(vec![1; 8]));
    }
}

fn a_payload_and_a_backlog_have_limits() {
    let served = app("max_backlog = 2").serve();
    let attempt = |path: &str, bytes: usize, delay: u64| {
        served.step(json!({ "enqueue": [path, "x".repeat(bytes), delay] }))
    };
    let hour = 3_600_000;
    assert_contains!(attempt("do", 1 << 20, hour)["error"], "at most 1 MiB");
    assert_contains!(attempt("http://example.com/", 1, hour)["error"], "one of the handler's own");
    assert_contains!(attempt("do", 1, u64::MAX)["error"], "at most ten years");
    let ids = [(1 << 20) - 2, 1].map(|bytes| attempt("do", bytes, hour));
    let refused = attempt("do", 1, hour);
    assert_eq!(refused["status"], 503);
    assert_contains!(refused["error"], "over 2 jobs", "`max_backlog`");
    served.app.run(&["jobs", "drop", ids[0].as_str().unwrap()]).success();
    assert!(attempt("do", 1, hour).is_string());
}

#[test]
fn a_job_knows_itself_and_no_client_can_pass_for_one() {
    let served = app("backoff = '1ms'").serve();
    let failing = served.enqueue(&json!([{ "fail_before": 2 }, { "fact": "job" }, note("ran")]));
    assert_eq!(served.done(), json!(["ran"]));
    assert_contains!(served.settled_log(), "attempt 1 is too early", format!("job={failing}"));
    let forged = ["job: 1", "wrack-job: 1"];
    assert_eq!(
        served.request("POST", "/do", &forged, r#"[{ "fact": "job" }]"#).json(),
        json!([null])
    );
}

#[test]
fn a_job_runs_on_the_version_that_is_live_then_and_never_on_a_canary() {
    let served = app("").serve();
    let later = |steps: Value| served.step(json!({ "enqueue": ["do", steps, 3_600_000] }));
    let ids: Vec<_> = (0..11).map(|number| later(json!([note(number)]))).collect();
    let run = |id: &Value| served.app.run(&["jobs", "retry", id.as_str().unwrap()]).success();
    served.deploy(saying("does nothing"), &["--canary", "99"]).success();
    for id in &ids[..10] {
        run(id);
    }
    served.await_jobs([1, 0, 0]);
    served.app.run(&["promote", "app"]).success();
    run(&ids[10]);
    served.await_jobs([0; 3]);
    served.app.run(&["rollback", "app"]).success();
    assert_eq!(served.done().as_array().unwrap().len(), 10);
}

#[test]
fn a_shadow_a_replay_and_a_verification_enqueue_nothing() {
    let served = data::app(MEMORY, "record = 'all'").serve();
    served.deploy(padded(keeper(), 1), &["--shadow"]).success();
    let id =
        served.get(&steps!("/do", { "fact": "request-id" }, enqueue(&json!([note(1)])))).json()[0]
            .take();
    eventually("the shadow", || served.status()["candidate"]["shadow"]["compared"] == 1);
    assert_eq!(served.status()["candidate"]["shadow"]["differed"], 0);
    served.app.run(&["replay", id.as_str().unwrap()]).success();
    served.deploy(padded(keeper(), 2), &["--verify"]).success();
    assert_eq!(served.done(), json!([1]));
}

#[test]
fn the_grant_and_its_settings_are_checked() {
    let without = data::GRANTS.replace("jobs = true", "databases = 'main'\njobs = false");
    let app =
        App::single(keeper(), &format!("{without}\n[databases.main]")).with("gate/closed", "");
    assert_contains!(app.run(&["check"]).error(), "jobs = true");
    for (keys, problem) in [
        ("{ concurency = 1 }", "did you mean `concurrency`?"),
        ("{ attempts = 0 }", "above zero"),
        ("{ backoff = '2d' }", "`backoff` must be from 1ms to 24h"),
        ("3", "true, false or a table"),
    ] {
        assert_contains!(
            App::single(saying("hi"), &format!("jobs = {keys}")).run(&["routes"]).error(),
            problem
        );
    }
}
