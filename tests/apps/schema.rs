//! Deploys that bring migrations, and the guard on the statements of the live version.

use std::thread;

use serde_json::{Value, json};

use super::{host_for_keeper, keeper, preview_link};
use crate::data::{insert, steps};
use crate::support::{App, Postgres, Served, eventually, sqlite3};

on_both_engines![
    a_harmless_migration_is_previewed_promoted_and_stays_after_a_rollback,
    a_breaking_migration_is_listed_refused_for_a_trial_and_warned_of,
    a_deploy_that_is_refused_applies_nothing,
    a_health_check_that_needs_the_new_schema_runs_after_it,
];

const READ_TEXT: &str = "SELECT text FROM notes";
const ADD: &str = "ALTER TABLE notes ADD COLUMN colour TEXT;";
const RENAME: &str = "ALTER TABLE notes RENAME COLUMN text TO body;";

/// A host whose live version has read and written a note.
fn serving(url: &str) -> Served {
    let served = host_for_keeper(&format!("variables.DATABASE_URL = '{url}'")).serve();
    served.send(&keeper(""), &[]).success();
    served.step(insert(1));
    assert_eq!(served.sql(READ_TEXT), json!([{ "text": "" }]));
    served
}

fn migrating(script: &str) -> App {
    keeper("").with("migrations/2_change.sql", script)
}

/// The columns of the notes, as the database's own client lists them.
fn columns(served: &Served, url: &str) -> Vec<String> {
    let listed = match url.strip_prefix("sqlite://") {
        Some(file) => sqlite3(
            &served.app.path(".wrack/apps/shop/data").join(file),
            "SELECT name FROM pragma_table_info('notes');",
        ),
        None => Postgres::shared().unwrap().ask_in(
            url,
            "SELECT column_name FROM information_schema.columns WHERE table_name = 'notes' \
             ORDER BY ordinal_position",
        ),
    };
    listed.lines().map(String::from).collect()
}

fn a_harmless_migration_is_previewed_promoted_and_stays_after_a_rollback(url: &str) {
    let served = serving(url);
    let rehearsal = served.send(&migrating(ADD), &["--dry-run"]).success();
    assert!(
        rehearsal.contains("migration 2 change") && !rehearsal.contains("warning"),
        "{rehearsal}"
    );
    assert_eq!(columns(&served, url), ["id", "text"]);

    preview_link(&served, &served.send(&migrating(ADD), &["--preview"]).success());
    assert_eq!(columns(&served, url), ["id", "text", "colour"]);
    served.app.run(&["promote", "shop"]).success();
    assert_contains!(served.app.run(&["rollback", "shop"]).success(), "stay applied", "2 change");

    let served = served.kill().serve();
    assert_eq!(served.shop()["live"], 1);
    assert_eq!(served.sql("SELECT colour FROM notes"), json!([{ "colour": Value::Null }]));
}

fn a_breaking_migration_is_listed_refused_for_a_trial_and_warned_of(url: &str) {
    let mut served = serving(url);
    // What the host knows of the live version must outlast its process.
    served.signal(rustix::process::Signal::TERM);
    served.await_exit();
    let served = served.kill().serve();

    assert_contains!(served.send(&migrating(RENAME), &["--dry-run"]).success(), READ_TEXT);
    for trial in [&["--preview"][..], &["--shadow"], &["--canary", "10"]] {
        let refusal = served.send(&migrating(RENAME), trial).error();
        assert_contains!(refusal, "would break the live version", READ_TEXT);
    }
    assert_eq!(columns(&served, url), ["id", "text"]);

    let deployed = served.send(&migrating(RENAME), &[]);
    assert_contains!(deployed.stderr, "no way back", READ_TEXT);
    deployed.success();
    assert_eq!(served.sql("SELECT body FROM notes"), json!([{ "body": "" }]));
    let rollback = served.app.run(&["rollback", "shop"]);
    assert_contains!(rollback.stderr, "version 1 cannot run on the schema", READ_TEXT);
}

fn a_deploy_that_is_refused_applies_nothing(url: &str) {
    let served = serving(url);
    let cut_short = migrating(ADD).with("app.wasm", &crate::support::components::keeper()[..999]);
    let failing = migrating(ADD).with("migrations/3_wrong.sql", "DROP TABLE absent;");
    for (source, cause) in [(cut_short, "app"), (failing, "3_wrong")] {
        assert_contains!(served.send(&source, &[]).failure(), cause);
        assert_eq!(columns(&served, url), ["id", "text"]);
    }
    assert_eq!((served.shop()["live"].take(), served.notes()), (json!(1), vec![1]));
}

fn a_health_check_that_needs_the_new_schema_runs_after_it(url: &str) {
    let served = serving(url);
    let checking = |column: &str| {
        let path = steps!("/do", { "query": format!("SELECT {column} FROM notes") });
        keeper(&format!("health_path = '{path}'")).with("migrations/2_change.sql", ADD)
    };
    assert_contains!(served.send(&checking("colour"), &["--dry-run"]).success(), "was not run");
    assert_contains!(served.send(&checking("absent"), &[]).failure(), "health", "2 change");
    assert_eq!(served.shop()["live"], 1);
    served.send(&checking("colour"), &[]).success();
    assert_eq!(served.shop()["live"], 2);
}

#[test]
fn a_rehearsal_gives_up_its_locks_soon_and_names_what_it_could_not_try() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let served = serving(&url);
    let slow = migrating(ADD).with("migrations/3_slow.sql", "SELECT pg_sleep(600);");
    assert_contains!(served.send(&slow, &["--dry-run"]).success(), "could not try", "3 slow");
    assert_eq!(columns(&served, &url), ["id", "text"]);
    assert_eq!(served.notes(), [1]);
}

#[test]
fn a_migration_that_was_changed_after_its_preview_is_not_passed_over_in_silence() {
    let served = serving("sqlite://db/test.sqlite3");
    served.send(&migrating(ADD), &["--preview"]).success();
    served.app.run(&["abort", "shop"]).success();
    let changed = migrating(&ADD.replace("colour", "color"));
    assert_contains!(served.send(&changed, &[]).error(), "2 change (database main) would not run");

    served.send(&migrating(ADD), &[]).success();
    let commented = served.send(&migrating(&format!("-- A comment.\n{ADD}")), &[]);
    assert_contains!(commented.stderr, "2 change (database main) was edited");
    commented.success();
    served.app.run(&["rollback", "shop", "--to", "1"]).success();
    served.send(&migrating(&format!("-- A comment.\n{ADD}")), &[]).success();
}

#[test]
fn migrations_come_from_the_bundle_even_below_a_writable_folder() {
    let served = host_for_keeper("").serve();
    let source = keeper("dirs.'/m' = { path = 'migrations', writable = true }");
    served.send(&source, &[]).success();
    assert_eq!(served.step(insert(1)), 1);
    assert_eq!(served.app.path(".wrack/apps/shop/data/migrations").read_dir().unwrap().count(), 0);
}

#[test]
fn an_error_says_so_if_what_was_committed_breaks_the_live_version() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    server.ask_in(&url, "CREATE TYPE mood AS ENUM ('calm')");
    let served = serving(&url);
    let source = migrating(&format!("ALTER TYPE mood ADD VALUE 'glad'; {RENAME}"))
        .with("migrations/3_wrong.sql", "SELECT 'glad'::mood; DROP TABLE absent;");
    let error = served.send(&source, &[]).error();
    assert_contains!(error, "stay applied: 2 change", "the live version 1 cannot run", READ_TEXT);
}

#[test]
fn a_rehearsal_moves_no_sequence() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    server.ask_in(&url, "CREATE SCHEMA billing; CREATE SEQUENCE billing.ours START 5");
    let served = serving(&url);
    let rehearse = |name: &str| {
        let source = migrating(&format!("SELECT setval('billing.{name}', 1);"));
        let report = served.send(&source, &["--dry-run"]).success();
        assert_eq!(server.ask_in(&url, &format!("SELECT nextval('billing.{name}')")), "5");
        report
    };
    assert!(!rehearse("ours").contains("could not try"));

    let theirs = "CREATE SEQUENCE billing.theirs START 5; GRANT ALL ON billing.theirs TO app";
    server.ask_in(&url.replace("app:p%40ss", "postgres"), theirs);
    assert_contains!(rehearse("theirs"), "could not try 2 change", "billing.theirs");
}

#[test]
fn each_of_several_migrations_finds_constraints_timed_as_they_are_declared() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let served = serving(&url);
    let tables = "CREATE TABLE early (note BIGINT REFERENCES notes DEFERRABLE INITIALLY IMMEDIATE);
        CREATE TABLE late (note BIGINT REFERENCES notes DEFERRABLE INITIALLY DEFERRED);";
    // PostgreSQL refuses to alter a table while a check of its rows is waiting.
    let rows = "INSERT INTO early VALUES (1); ALTER TABLE early ADD COLUMN more TEXT;
        INSERT INTO late VALUES (2); INSERT INTO notes (id) VALUES (2);
        CREATE TABLE new (note BIGINT REFERENCES notes DEFERRABLE); INSERT INTO new VALUES (1);
        CREATE INDEX ON new (note);";
    let altered = "CREATE INDEX ON late (note);
        ALTER TABLE early ALTER CONSTRAINT early_note_fkey DEFERRABLE INITIALLY DEFERRED;
        INSERT INTO early VALUES (3); INSERT INTO notes (id) VALUES (3);";
    served
        .send(
            &migrating(tables)
                .with("migrations/3_rows.sql", rows)
                .with("migrations/4_altered.sql", altered),
            &[],
        )
        .success();
    assert_eq!(served.notes(), [1, 2, 3]);
}

#[test]
fn the_live_version_reads_while_a_migration_waits_for_a_lock() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let served = serving(&url);
    let source = migrating(ADD);
    let sleepers =
        "FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";
    thread::scope(|scope| {
        scope.spawn(|| server.try_in(&url, "SELECT pg_sleep(60) FROM notes"));
        eventually("the reader", || {
            server.ask_in(&url, &format!("SELECT count(*) {sleepers}")) == "1"
        });
        let (app, folder) = (&served.app, source.path(""));
        let deploy = scope.spawn(move || app.run(&["deploy", "shop", folder.to_str().unwrap()]));
        served.await_log("could not get a lock", 1);
        assert_eq!(served.notes(), [1]);
        server.ask_in(&url, &format!("SELECT pg_cancel_backend(pid) {sleepers}"));
        deploy.join().unwrap().success();
    });
    assert_eq!(columns(&served, &url), ["id", "text", "colour"]);
}

#[test]
fn a_migration_waits_long_enough_for_postgres_to_stop_an_autovacuum() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let check = "DO $$ BEGIN ASSERT current_setting('lock_timeout')::interval \
        NOT BETWEEN '251ms' AND current_setting('deadlock_timeout')::interval; END $$;";
    serving(&url).send(&migrating(check), &[]).success();
}
