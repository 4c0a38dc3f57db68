//! Jobs through shutdowns, crashes, backups and the loss of a host.

use std::collections::BTreeSet;
use std::net::TcpStream;

use rustix::process::Signal;
use serde_json::{Value, json};

use super::{app, note};
use crate::data::steps;
use crate::fleet;
use crate::support::{Postgres, Served, eventually};

fn held(name: &str) -> Value {
    json!([{ "say": "holding" }, "hold", note(name)])
}

#[test]
fn a_shutdown_lets_a_job_finish_and_starts_no_other() {
    let mut served = app("concurrency = 1").serve();
    served.enqueue(&held("first"));
    served.enqueue(&held("second"));
    served.await_log("holding", 1);
    served.signal(Signal::TERM);
    eventually("it to stop listening", || TcpStream::connect(served.address).is_err());
    served.app.release();
    assert!(served.await_exit().success());
    assert_eq!(
        served.app.run(&["call", &steps!("/do", { "get": [null, "done"] })]).success(),
        r#"[["first"]]"#
    );
    assert_eq!(served.app.clone().serve().done(), json!(["first", "second"]));
}

#[test]
fn a_job_that_a_kill_cuts_off_runs_again_even_on_its_last_attempt() {
    let served = app("concurrency = 1, attempts = 1").serve();
    served.enqueue(&held("running"));
    served.enqueue(&held("waiting"));
    served.await_log("holding", 1);
    let app = served.kill();
    app.release();
    assert_eq!(app.serve().done(), json!(["running", "waiting"]));
}

#[test]
fn a_backup_takes_jobs_from_sqlite_to_postgres_and_back() {
    let Some(server) = Postgres::shared() else { return };
    let mut served = app("").serve();
    let id = served.step(json!({ "enqueue": ["do", [note("é")], 3_600_000] }));
    served.enqueue(&json!(["fail"]));
    served.await_jobs([1, 0, 1]);
    let before = served.jobs();
    for next in [app("").sharing(&server.database()), app("")] {
        served.app.run(&["state", "export", next.path("backup").to_str().unwrap()]).success();
        next.run(&["state", "import", "backup"]).success();
        served = next.serve();
        assert_eq!(served.jobs(), before);
    }
    served.app.run(&["jobs", "drop", "--failed", "app"]).success();
    served.app.run(&["jobs", "retry", id.as_str().unwrap()]).success();
    assert_eq!(served.done(), json!(["é"]));
}

#[test]
fn in_a_fleet_each_job_runs_once_and_the_limit_is_for_all_hosts() {
    let Some(server) = Postgres::shared() else { return };
    let hosts: [Served; 3] = fleet::start(&server.database(), || app("concurrency = 4"));
    for (number, host) in hosts.iter().cycle().take(60).enumerate() {
        host.enqueue(&json!([{ "say": "holding" }, "hold", note(number)]));
    }
    hosts[0].await_jobs([56, 4, 0]);
    let started =
        || hosts.iter().map(|host| host.settled_log().matches("holding").count()).sum::<usize>();
    eventually("four to start", || started() == 4);
    for host in &hosts {
        host.app.release();
    }
    let done = hosts[1].done();
    let distinct = BTreeSet::from_iter(done.as_array().unwrap().iter().map(Value::to_string));
    assert_eq!([distinct.len(), started()], [60, 60]);
}

/// This takes as long as a claim lasts.
#[test]
fn a_frozen_hosts_job_moves_to_another_and_is_stopped_on_the_first() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let frozen = fleet::join(&url, "a", app(""));
    frozen.enqueue(&held("once"));
    frozen.await_log("holding", 1);
    frozen.signal(Signal::STOP);
    let other = fleet::join(&url, "b", app(""));
    other.await_log("holding", 1);
    frozen.app.release();
    frozen.signal(Signal::CONT);
    frozen.await_log("stopped a job whose claim could not be renewed", 1);
    other.app.release();
    assert_eq!(other.done(), json!(["once"]));
}

#[test]
fn a_job_that_the_host_has_no_room_for_loses_no_attempt() {
    let served = crate::data::app(
        crate::data::MEMORY,
        "jobs = { attempts = 1 }\nmax_concurrency = 1\nmax_queue = 0",
    )
    .serve();
    let job = json!([{ "fail_before": 2 }]);
    let mut client = served.begin(&steps!("/do", super::enqueue(&job), "hold"));
    served.await_log("is put off", 1);
    served.app.release();
    assert_eq!(client.reply().status, 200);
    served.await_jobs([0, 0, 1]);
    assert_contains!(served.jobs()["failed"][0]["error"], "attempt 1 is too early");
}

#[test]
fn wrack_dev_runs_its_own_jobs_and_not_those_of_a_host() {
    let host = app("concurrency = 1").serve();
    let dev = host.app.clone().start(&[], "dev", &[]);
    host.enqueue(&json!([{ "say": "holding" }, "hold"]));
    host.await_log("holding", 1);
    for _ in 0..5 {
        host.enqueue(&json!([{ "say": "of the host" }]));
        dev.enqueue(&json!([{ "say": "of dev" }]));
    }
    dev.await_log("of dev", 5);
    host.app.release();
    host.await_log("of the host", 5);
    assert!(!host.log().contains("of dev") && !dev.log().contains("of the host"));
}
