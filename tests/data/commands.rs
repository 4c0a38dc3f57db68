//! `wrack db`, and the manifest's `[databases]`.

use std::fs::File;

use super::{MEMORY, app, insert};
use crate::support::{App, Finished};

on_both_engines![drop_and_reset_ask_first_and_spare_a_database_in_use, the_console_runs_a_script];

fn with_input(app: &App, args: &[&str], input: &str) -> Finished {
    app.write("input", input);
    Finished::from(app.command(&[], args).stdin(File::open(app.path("input")).unwrap()))
}

fn drop_and_reset_ask_first_and_spare_a_database_in_use(url: &str) {
    let served = app(url, "--- seeds = 'seeds.sql'")
        .with("seeds.sql", "INSERT INTO notes (id) VALUES (7)")
        .serve();
    served.step(insert(1));
    assert_contains!(served.app.run(&["db", "drop", "--yes"]).error(), "stop the host first");
    let app = served.kill();
    let notes = || app.run(&["db", "console", "SELECT id FROM notes"]).success();

    assert_contains!(app.run(&["db", "drop"]).failure(), "[y/N]", "--yes");
    assert_contains!(with_input(&app, &["db", "reset"], "no\n").failure(), "nothing is deleted");
    assert_eq!(notes(), "id\n1\n");
    let said = with_input(&app, &["db", "reset"], "Y\r\n").success();
    assert_eq!(said, "main: dropped\nmain: created\nmain: applied 1 notes\nmain: seeded\n");
    assert_contains!(app.run(&["db", "seed"]).error(), "seeds.sql:1: ");
    assert_eq!(notes(), "id\n7\n");

    let said = ["create", "drop", "drop", "create"]
        .map(|task| with_input(&app, &["db", task], "y\n").success());
    assert_eq!(
        said.concat(),
        "main: it exists already\nmain: dropped\nmain: it does not exist\nmain: created\n"
    );
}

fn the_console_runs_a_script(url: &str) {
    let app = app(url, "");
    let script = "\u{feff}CREATE TABLE t (a TEXT, b INTEGER);\r\nINSERT INTO t\r\n VALUES ('x;\x1b', NULL); SELECT * FROM t";
    let said = with_input(&app, &["db", "console"], script).success();
    assert_eq!(said, "ok, 0 changed\nok, 1 changed\na         b\nx;\\u{1b}  NULL\n");
    assert_contains!(
        with_input(&app, &["db", "console"], "SELECT c FROM t; DROP TABLE t;").error(),
        "c"
    );
    app.run(&["db", "console", "SELECT a FROM t"]).success();
}

#[test]
fn a_database_needs_no_settings_and_a_risky_task_needs_its_name() {
    let app = App::new("[databases.one]\n[databases.two]");
    assert_eq!(app.run(&["db", "create"]).success(), "one: created\ntwo: created\n");
    assert_contains!(app.run(&["db", "drop", "-y"]).error(), "--database: one, two");
    app.run(&["db", "drop", "-y", "--database", "two"]).success();
    assert!(app.path("db/one.sqlite3").exists() && !app.path("db/two.sqlite3").exists());
}

#[test]
fn a_mistake_in_the_manifest_has_its_line() {
    for (url, settings, expected) in [
        (
            "mysql://me:secret@db/app",
            "",
            "database `main`: the URL must start with sqlite:// or postgres://",
        ),
        ("postgres://me:secret@db", "", "names no database"),
        ("postgres://me:secret@db/app?sslmode=on", "", "`sslmode` is"),
        (MEMORY, "databases = ['mian']", "there is no database named `mian`; did you mean `main`?"),
        (MEMORY, "databases = [{ name = 'main', readonly = true }]", "did you mean `read_only`?"),
        (MEMORY, "functions = 'stock'", "there is no function named `stock`"),
        (MEMORY, "allow_hosts = ['example.com']", "like https://api.example.com"),
        (MEMORY, "[schedules.a]\nhandler = 'ap'\npath = '/'", "did you mean `app`?"),
        (
            MEMORY,
            "[schedules.a]\nhandler = 'app'\npath = '/'\ncron = '61 * * * *'",
            "not a cron expression",
        ),
        (
            MEMORY,
            "[schedules.a]\nhandler = 'app'\npath = '/'\ncron = '0 0 30 2 *'",
            "would never run",
        ),
        (MEMORY, "[[middleware]]\nuse = 'session'\ncookie = 'a;b'", "`cookie` is a name"),
    ] {
        let error = app(url, settings).run(&["routes"]).error();
        assert_contains!(error, "wrack.toml:", expected);
        assert!(!error.contains("secret"), "{error}");
    }
}
