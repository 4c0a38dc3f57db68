//! Jobs that are enqueued inside a transaction.

use serde_json::{Value, json};

use super::{enqueue, note};
use crate::data::{self, insert, steps};
use crate::support::{Postgres, program, sqlite3};

on_both_engines![
    a_job_is_kept_only_if_every_level_around_it_commits,
    a_transaction_whose_jobs_cannot_be_stored_is_rolled_back,
];

fn job(name: &str) -> Value {
    enqueue(&json!([note(name)]))
}

fn a_job_is_kept_only_if_every_level_around_it_commits(url: &str) {
    let served = data::app(url, "jobs = { concurrency = 1 }").serve();
    let level = |steps: Value| json!({ "try": { "transaction": steps } });
    served.step(level(json!([job("rolled back"), "fail"])));
    served.step(level(json!([level(json!([job("in a savepoint of that")])), "fail"])));
    served.step(level(json!([insert(1), job("after a failed statement"), { "try": insert(1) }])));
    served.get(&steps!("/do", "begin", job("left open"))).json();
    served.get(&steps!("/do", "begin", job("trapped"), "trap")).failed_with(500);
    served.step(level(json!([
        job("first"),
        level(json!([job("undone"), "fail"])),
        level(json!([job("second")]))
    ])));
    assert_eq!(served.done(), json!(["first", "second"]));

    let mut open = served
        .begin(&steps!("/do", { "transaction": [job("third"), { "say": "holding" }, "hold"] }));
    served.await_log("holding", 1);
    assert_eq!(served.jobs()["queues"], json!([]));
    served.app.release();
    open.reply().json();
    assert_eq!(served.done(), json!(["first", "second", "third"]));
}

fn a_transaction_whose_jobs_cannot_be_stored_is_rolled_back(url: &str) {
    let served = data::app(url, "jobs = { max_backlog = 1 }").serve();
    let refused = served.step(json!({ "transaction": [insert(1), job("one"), job("two")] }));
    assert_contains!(refused["error"], "cannot store the transaction's jobs", "`max_backlog`");
    assert_eq!((served.notes(), served.done()), (vec![], Value::Null));
}

/// A trigger that runs at the commit keeps that from ending, until the host is killed.
#[test]
fn a_job_whose_commit_a_crash_cuts_short_is_neither_run_nor_lost() {
    let Some(server) = Postgres::shared().filter(|_| program("sqlite3").is_some()) else { return };
    let url = server.database();
    let served = data::app(&url, "").serve();
    server.ask_in(
        &url,
        "CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(60); RETURN NULL; END';
         CREATE CONSTRAINT TRIGGER slow AFTER INSERT ON notes INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION slow()",
    );
    let _committing = served.begin(&steps!("/do", { "transaction": [insert(1), job("in doubt")] }));
    served.await_jobs([1, 0, 0]);
    let app = served.kill();
    // In place of waiting for the hold to end.
    sqlite3(
        &app.path(".wrack/state.sqlite3"),
        "UPDATE wrack_jobs SET enqueued = enqueued - 30000;",
    );

    let served = app.serve();
    served.await_jobs([0, 0, 1]);
    let job = served.jobs()["failed"][0].take();
    assert_contains!(job["error"], "see whether that was committed");
    assert_eq!(served.step(json!({ "get": [null, "done"] })), Value::Null);
    served.app.run(&["jobs", "retry", job["id"].as_str().unwrap()]).success();
    assert_eq!(served.done(), json!(["in doubt"]));
}

#[test]
fn a_commit_that_the_database_refuses_takes_its_jobs_with_it() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let served = data::app(&url, "").serve();
    server.ask_in(&url, "ALTER TABLE notes ADD UNIQUE (text) INITIALLY DEFERRED");
    let refused = served.step(json!({ "transaction": [insert(1), insert(2), job("refused")] }));
    assert_eq!((&refused["kind"], served.done()), (&json!("UniqueViolation"), Value::Null));
}

#[test]
fn a_job_whose_commit_outlasts_its_hold_still_runs() {
    let Some(server) = Postgres::shared().filter(|_| program("sqlite3").is_some()) else { return };
    let url = server.database();
    let served = data::app(&url, "").serve();
    server.ask_in(
        &url,
        "CREATE TABLE go ();
         CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS
           'BEGIN WHILE NOT EXISTS (SELECT FROM go) LOOP PERFORM pg_sleep(0.02); END LOOP; RETURN NULL; END';
         CREATE CONSTRAINT TRIGGER slow AFTER INSERT ON notes INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION slow()",
    );
    let mut committing = served.begin(&steps!("/do", { "transaction": [insert(1), job("late")] }));
    served.await_jobs([1, 0, 0]);
    sqlite3(
        &served.app.path(".wrack/state.sqlite3"),
        ".timeout 10000\nUPDATE wrack_jobs SET enqueued = enqueued - 30000;",
    );
    served.await_jobs([0, 0, 1]);
    server.ask_in(&url, "INSERT INTO go DEFAULT VALUES");
    assert_eq!(committing.reply().status, 200);
    assert_eq!(served.done(), json!(["late"]));
}
