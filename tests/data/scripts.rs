//! A migration, a file of seeds and the console leave a database as `psql` or `sqlite3` does.

use std::fs::File;

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use crate::support::{App, Finished, Postgres, program, sqlite3};

const SQLITE: &str = r#"
CREATE TABLE children (id INTEGER PRIMARY KEY AUTOINCREMENT, parent REFERENCES parents (id), at TIMESTAMP);
CREATE TABLE parents (id INTEGER PRIMARY KEY, name TEXT, half AS (floor(id / 2.0)));
CREATE VIRTUAL TABLE search USING fts5 (text);
CREATE VIRTUAL TABLE boxes USING rtree (id, low, high);
CREATE TRIGGER indexing AFTER INSERT ON parents BEGIN
    INSERT INTO search VALUES (CASE WHEN new.name IS NULL THEN ';' ELSE new.name END);
END;
CREATE VIEW names AS SELECT name FROM parents;
BEGIN;
INSERT INTO children (parent, at) VALUES (1, '2026-01-01T00:00:00Z');
INSERT INTO parents (id, name) SELECT value, 'a quick fox ' || value FROM generate_series(1, 3);
COMMIT;
INSERT INTO boxes VALUES (1, 0.5, 2);
CREATE TABLE texts (text TEXT);
ANALYZE children;
"#;

const POSTGRES: &str = r#"
\set ON_ERROR_STOP on
CREATE SCHEMA shop;
SET search_path = shop, public;
CREATE TYPE mood AS ENUM ('calm', 'a;b');
CREATE TABLE parents (id BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name TEXT, moods mood[]);
CREATE TABLE children (parent BIGINT REFERENCES parents DEFERRABLE INITIALLY DEFERRED, bytes BYTEA);
CREATE FUNCTION shout() RETURNS trigger LANGUAGE plpgsql AS $body$
BEGIN
-- +goose Down
    new.name = upper(new.name); RETURN new;
END $body$;
CREATE TRIGGER shouting BEFORE INSERT ON parents FOR EACH ROW EXECUTE FUNCTION shout();
CREATE FUNCTION one() RETURNS int BEGIN ATOMIC SELECT 1; END;
BEGIN;
COPY children FROM stdin;
1	\\x00ff
\N	\N
\.
COPY parents (name, moods) FROM STDIN WITH (FORMAT csv);
"it's; -- not
a comment","{calm,a;b}"
\.
COMMIT;
ALTER TABLE children ADD COLUMN note TEXT;
SELECT lo_from_bytea(7, '\x01');
RESET search_path;
CREATE TABLE texts (text TEXT);
"#;

/// Rows of text that an editor or a splitter could take for something else.
fn texts() -> String {
    let pieces = r"(\r|\n|\r\n|\t|;|--|/\*|''|\\|\\\.|\$\$|é|\x{feff}|\n-- \+goose Down\n|a){0,6}";
    let rows =
        prop::collection::vec(pieces, 60).new_tree(&mut TestRunner::deterministic()).unwrap();
    rows.current().iter().map(|text| format!("INSERT INTO texts VALUES ('{text}');\n")).collect()
}

/// Runs a script in each of Wrack's three ways, each on a database of its own, and gives those.
fn in_each_way(script: &str, url: impl Fn() -> String) -> [(App, String); 3] {
    ["migrate", "seed", "console"].map(|task| {
        let url = url();
        let manifest =
            format!("[databases.main]\nurl = '{url}'\nmigrations = 'db'\nseeds = 'db/1_all.sql'");
        // Unlike `sqlite3`, the console checks foreign keys as it goes, as a handler's connection does.
        let checks_at_once = task == "console" && url.starts_with("sqlite");
        let begin =
            if checks_at_once { "BEGIN; PRAGMA defer_foreign_keys = ON;" } else { "BEGIN;" };
        let app = App::new(&manifest).with("db/1_all.sql", script.replace("BEGIN;", begin));
        let input = File::open(app.path("db/1_all.sql")).unwrap();
        Finished::from(app.command(&[], &["db", task]).stdin(input)).success();
        (app, url)
    })
}

#[test]
fn sqlite_files_and_their_dumps_load_as_in_sqlite3() {
    let Some(()) = program("sqlite3") else { return };
    let content = |app: &App| {
        let checks = "DROP TABLE IF EXISTS wrack_migrations; PRAGMA integrity_check;
            SELECT text FROM search WHERE search MATCH 'fox'; SELECT * FROM boxes;
            SELECT hex(text) FROM texts; SELECT * FROM parents; SELECT * FROM children;
            SELECT * FROM sqlite_sequence; SELECT * FROM sqlite_stat1;
            SELECT type, name, sql FROM sqlite_schema WHERE name <> 'sqlite_stat4' ORDER BY name";
        sqlite3(&app.path("db.sqlite3"), checks)
    };
    let mut script = SQLITE.to_owned() + &texts();
    for _ in ["the file", "its dump"] {
        let judge = App::empty();
        sqlite3(&judge.path("db.sqlite3"), &script);
        for (app, _) in in_each_way(&script, || "sqlite://db.sqlite3".into()) {
            assert_eq!(content(&app), content(&judge));
        }
        script = sqlite3(&judge.path("db.sqlite3"), ".dump");
    }
}

#[test]
fn postgres_files_and_their_dumps_load_as_in_psql() {
    let Some(server) = Postgres::shared() else { return };
    let content = |url: &str| {
        let dump = server.dump(url, &["--exclude-table=wrack_migrations", "--blobs"]);
        String::from_iter(dump.split_inclusive('\n').filter(|line| !line.contains("restrict ")))
    };
    let source = server.database();
    let file = POSTGRES.to_owned() + &texts();
    server.run_file(&source, &file);
    for script in [file, server.dump(&source, &[]), server.dump(&source, &["--inserts"])] {
        let judge = server.database();
        server.run_file(&judge, &script);
        for (_, url) in in_each_way(&script, || server.database()) {
            assert_eq!(content(&url), content(&judge));
        }
    }
}

#[test]
fn a_file_that_is_cut_short_or_needs_a_shell_is_refused_whole() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    for (rest, expected) in [
        ("BEGIN;\nINSERT INTO t VALUES (1);", "1_a.sql:2: this BEGIN has no COMMIT"),
        ("BEGIN;\nROLLBACK; -- due to errors", "1_a.sql:3: the file runs in a transaction"),
        ("COPY t FROM stdin;\n1\n", "1_a.sql:2: its rows do not end"),
        ("COPY t FROM stdin;\none\n\\.\n", "1_a.sql:2: invalid input syntax"),
        ("BEGIN; SET LOCAL search_path = ''; COMMIT;\nSELECT 1", "1_a.sql:2: this would last past"),
        ("\\echo a \\\\ SELECT 1;", "1_a.sql:2: this is a command of psql"),
        ("\\connect other", "1_a.sql:2: this is a command of psql"),
    ] {
        let app = App::new(&format!("[databases.main]\nurl = '{url}'\nmigrations = 'db'"));
        app.write("db/1_a.sql", format!("CREATE TABLE t (n int);\n{rest}"));
        assert_contains!(app.run(&["db", "migrate"]).error(), expected);
        assert_eq!(
            server.ask_in(&url, "SELECT count(*) FROM pg_tables WHERE schemaname = 'public'"),
            "0"
        );
    }
}

#[test]
fn the_maths_functions_give_what_those_of_sqlite3_do() {
    let Some(()) = program("sqlite3") else { return };
    let unary = "acos acosh asin asinh atan atanh ceil ceiling cos cosh degrees exp floor ln log log10 log2 \
        radians sin sinh sqrt tan tanh trunc";
    let mut calls = vec!["pi()".to_owned()];
    for x in ["NULL", "-2.5", "0", "0.5", "7", "' 3 '", "'2.5e1'", "'inf'", "'1x'", "x'31'"] {
        calls.extend(unary.split(' ').map(|name| format!("{name}({x})")));
        calls.extend(["atan2", "log", "mod", "pow", "power"].map(|name| format!("{name}({x}, 3)")));
    }
    // Older shells take no base below 1.
    calls.retain(|call| call != "log(0.5, 3)");
    let select = |call: &String| {
        format!(
            "SELECT '{}', typeof({call}) || printf('%.9g', {call}) AS n;\n",
            call.replace('\'', "")
        )
    };
    let script = String::from_iter(calls.iter().map(select));
    let app = App::new("[databases.main]");
    let ours = app.run(&["db", "console", &script]).success();
    let ours = ours.lines().skip(1).step_by(2).map(|line| line.rsplit(' ').next());
    let theirs = sqlite3(&app.path("judge"), &script);
    assert_eq!(theirs.lines().count(), calls.len());
    for (ours, theirs) in ours.zip(theirs.lines()) {
        assert_eq!(ours, theirs.rsplit('|').next(), "{theirs}");
    }
}

#[test]
fn the_console_takes_a_long_statement_and_any_encoding() {
    let rows = String::from_iter((0..50_000).map(|n| format!("({n}, 'a;\r\nb'),\r\n")));
    let script = format!(
        "\u{feff}CREATE TABLE t (n, text);\r\nINSERT INTO t VALUES\r\n{rows}(0, 'é');\r\nSELECT count(*), max(text) FROM t"
    );
    let utf16: Vec<_> = script.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let app = App::new("[databases.main]").with("input", utf16);
    let input = File::open(app.path("input")).unwrap();
    assert_contains!(
        Finished::from(app.command(&[], &["db", "console"]).stdin(input)).success(),
        "50001     é"
    );
}
