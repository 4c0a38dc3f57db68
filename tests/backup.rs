//! `wrack state export` and `import`, and the stored formats that every version must open.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::thread;

use serde_json::json;

use crate::apps::host;
use crate::data::{self, cookie, steps};
use crate::support::components::{keeper, padded, repository, saying};
use crate::support::{App, Postgres, Served, program, sqlite3};

on_both_stores![
    a_backup_under_load_is_of_one_moment,
    a_bad_import_or_export_says_why_and_changes_nothing
];

fn keeping() -> App {
    data::app(data::MEMORY, "[[middleware]]\nuse = 'session'")
}

#[test]
fn state_moves_from_sqlite_to_postgres_and_back() {
    let Some(server) = Postgres::shared() else { return };
    let mut served = keeping().serve();
    served.deploy(padded(keeper(), 1), &["-m", "é"]).success();
    let cookie = cookie(&served.get(
        &steps!("/do", { "remember": ["name", "Ada"] }, { "set": [null, "k", "\u{0}é", null] }),
    ));
    let history = served.status()["history"].take();

    for next in [keeping().sharing(&server.database()), keeping()] {
        let file = next.path("backup").display().to_string();
        served.app.run(&["state", "export", &file]).success();
        assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
        next.run(&["state", "import", "backup"]).success();
        served = next.serve();
        assert_eq!(served.status()["history"], history);
        let seen = served.request(
            "GET",
            &steps!("/do", { "recall": "name" }, { "get": [null, "k"] }),
            &[&cookie],
            "",
        );
        assert_eq!(seen.json(), json!(["Ada", "\u{0}é"]));
    }
}

fn a_backup_under_load_is_of_one_moment() {
    let served = keeping().serve();
    // So many keys between the two counters that they are read in different pages.
    let filler: Vec<_> =
        (0..350).map(|n| json!({ "set": [null, format!("m{n}"), n, null] })).collect();
    served.request("POST", "/do", &[], json!(filler).to_string()).json();
    let both =
        steps!("/do", { "increment": [null, "a", 1, null] }, { "increment": [null, "z", 1, null] });
    served.get(&both).json();
    thread::scope(|scope| {
        let export = scope.spawn(|| served.app.run(&["state", "export", "backup"]).success());
        while !export.is_finished() {
            served.get(&both).json();
        }
    });

    let restored = keeping().with("backup", fs::read(served.app.path("backup")).unwrap());
    restored.run(&["state", "import", "backup"]).success();
    let counts = restored.serve().get(&steps!("/do", { "get": [null, "a"] }, { "get": [null, "z"] }, { "get": [null, "m349"] })).json();
    assert!(
        matches!(counts[0].as_i64().unwrap() - counts[1].as_i64().unwrap(), 0 | 1)
            && counts[2] == 349,
        "{counts}"
    );
}

fn a_bad_import_or_export_says_why_and_changes_nothing() {
    let mut served = App::single(saying("file"), "").serve();
    let app = served.app.clone();
    app.run(&["state", "export", "backup"]).success();
    served.deploy(saying("later"), &[]).success();
    let import = |file| app.run(&["state", "import", file, "--replace"]);
    assert_contains!(app.run(&["state", "export", "backup"]).error(), "is there already");
    assert_contains!(app.run(&["state", "export", "no/such/folder"]).error(), "no/such/folder");
    assert_contains!(import("backup").error(), "is using it");
    served.signal(rustix::process::Signal::TERM);
    served.await_exit();

    let sound = fs::read(app.path("backup")).unwrap();
    app.write("newer", &sound);
    rusqlite::Connection::open(app.path("newer"))
        .unwrap()
        .execute("UPDATE wrack_format SET format = 3", [])
        .unwrap();
    assert_contains!(import("newer").error(), "format 3");
    for content in [&b""[..], b"text", &sound[..sound.len() / 2]] {
        app.write("damaged", content);
        assert_contains!(import("damaged").error(), "damaged: ");
    }
    assert_contains!(import("absent").error(), "absent: ");
    assert_contains!(app.run(&["state", "import", "backup"]).error(), "not empty");
    assert_eq!(
        app.run(&["state", "export", "unchanged"]).success(),
        "Exported the state to unchanged.\n"
    );

    for (file, expected) in [("backup", "file"), ("unchanged", "later")] {
        import(file).success();
        let mut served = app.clone().serve();
        assert_eq!(served.get("/").text(), expected);
        served.signal(rustix::process::Signal::TERM);
        served.await_exit();
    }
}

#[test]
fn a_store_from_a_newer_version_is_refused_untouched() {
    let refuse = |app: &App| {
        for command in [&["serve", "--listen", "0"][..], &["state", "export", "backup"]] {
            assert_contains!(app.run(command).error(), "a newer Wrack wrote it in format 3");
        }
    };
    let app = App::single(saying("hi"), "").with(".wrack/state.sqlite3", format_1("sqlite3"));
    let file = app.path(".wrack/state.sqlite3");
    rusqlite::Connection::open(&file)
        .unwrap()
        .execute_batch("PRAGMA journal_mode = WAL; UPDATE wrack_format SET format = 3")
        .unwrap();
    let before = fs::read(&file).unwrap();
    refuse(&app);
    assert!(fs::read(&file).unwrap() == before);

    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    server.ask_in(&url, "CREATE TABLE wrack_format AS SELECT 3::bigint AS format");
    refuse(&App::single(saying("hi"), "").sharing(&url));
    assert_eq!(
        server.ask_in(&url, "SELECT tablename FROM pg_tables WHERE tablename LIKE 'wrack%'"),
        "wrack_format"
    );
}

fn stored(file: &str) -> Vec<u8> {
    fs::read(repository().join("tests/formats").join(file)).unwrap()
}

fn format_1(extension: &str) -> Vec<u8> {
    stored(&format!("1.{extension}"))
}

/// The app that the stores in `formats` were made with, but for its keeper's own file.
fn app_of_format_1() -> App {
    let others = "[handlers.site]\n[[routes]]\npath = '/site'\nhandler = 'site'\n\
        [[middleware]]\nuse = 'session'\nidle_timeout = '100y'\nmax_age = '100y'";
    data::app(data::MEMORY, others)
}

#[track_caller]
fn assert_is_format_1(served: &Served) {
    let ask = |user: &str| {
        served.request("GET", "/site", &[&format!("user: {user}")], "").text().to_owned()
    };
    assert_eq!([ask("3"), ask("2")], ["two", "canary"]);
    assert_eq!(served.get("/extra").text(), "one");
    let versions = served.app.run(&["versions", "site"]).success();
    assert_contains!(versions, "canary 50%", "the first", "rollback");
    served.app.run(&["rollback", "site", "--to", "1"]).success();
    assert_eq!(ask("2"), "one");

    let cookie = format!("cookie: {}", String::from_utf8(format_1("cookie")).unwrap().trim());
    let steps = steps!("/do", { "recall": "name" }, "flashes", { "get": [null, "text"] }, { "increment": [null, "count", 1, null] });
    assert_eq!(
        served.request("GET", &steps, &[&cookie], "").json(),
        json!(["Ada", ["hello"], "é", 42])
    );
    assert_eq!(served.metric(r#"wrack_kv_bytes{store="app"}"#), Some(15.0));
}

#[test]
fn format_1_opens_as_a_state_folder_and_as_a_backup() {
    assert_is_format_1(
        &app_of_format_1().with(".wrack/state.sqlite3", format_1("sqlite3")).serve(),
    );
    let app = app_of_format_1().with("backup", format_1("sqlite3"));
    app.run(&["state", "import", "backup"]).success();
    assert_is_format_1(&app.serve());
}

#[test]
fn format_1_opens_in_postgres() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    server.ask_in(&url, &String::from_utf8(format_1("sql")).unwrap());
    assert_is_format_1(&app_of_format_1().sharing(&url).serve());
}

#[test]
fn an_export_keeps_the_format_of_its_store_and_a_start_brings_that_up_to_date() {
    let Some(()) = program("sqlite3") else { return };
    let app = app_of_format_1().with(".wrack/state.sqlite3", format_1("sqlite3"));
    let exported = |file: &str| {
        app.run(&["state", "export", file]).success();
        sqlite3(&app.path(file), "SELECT format, count(*) > 0 FROM wrack_format, wrack_kv;")
    };
    assert_eq!(exported("before"), "1|1\n");
    let _served = app.clone().serve();
    assert_eq!(exported("after"), "2|1\n");
}

#[track_caller]
fn assert_is_format_2(served: &Served) {
    let look = |query: &str| {
        ["/", "/public/style.css"]
            .map(|path| served.get(&format!("{path}{query}")).text().to_owned())
    };
    assert_eq!(look(""), ["two", "second"]);
    assert_eq!(look(str::from_utf8(&stored("2.preview")).unwrap().trim()), ["canary", "third"]);
    assert_contains!(served.app.run(&["versions", "shop"]).success(), "the first");
    assert_eq!(served.app.run(&["kv", "get", "shop/pages", "text"]).success().trim(), "é");
    let jobs = served.jobs();
    assert_contains!(jobs["failed"][0]["error"], "on purpose");
    let waiting = served.app.run(&["jobs", "show", jobs["waiting"][0]["id"].as_str().unwrap()]);
    assert_contains!(waiting.success(), "/mail/welcome", r#"{"name":"é"}"#);
    served.app.run(&["rollback", "shop", "--to", "1"]).success();
    assert_eq!(look(""), ["one", "first"]);
}

#[test]
fn format_2_opens_as_a_state_folder_as_a_backup_and_in_postgres() {
    assert_is_format_2(&host("").with(".wrack/state.sqlite3", stored("2.sqlite3")).serve());
    let app = host("").with("backup", stored("2.sqlite3"));
    app.run(&["state", "import", "backup"]).success();
    assert_is_format_2(&app.serve());

    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    server.ask_in(&url, &String::from_utf8(stored("2.sql")).unwrap());
    assert_is_format_2(&host("").sharing(&url).serve());
}

#[test]
fn a_bundle_of_format_1_deploys() {
    let served = host("").with("shop.wrack", stored("1.wrack")).serve();
    served.app.run(&["deploy", "shop", "shop.wrack"]).success();
    assert_eq!([served.get("/").text(), served.get("/public/style.css").text()], ["one", "first"]);
}

#[test]
fn an_export_from_an_empty_database_fails_and_makes_nothing() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let app = App::single(saying("hi"), "").sharing(&url);
    assert_contains!(app.run(&["state", "export", "backup"]).error(), "no state to export");
    assert_eq!(
        server.ask_in(&url, "SELECT count(*) FROM pg_tables WHERE schemaname = 'public'"),
        "0"
    );
    assert!(!app.path("backup").exists());
}
