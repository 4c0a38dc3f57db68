//! Apps on the real SDKs of Spin and wasmCloud, from `tests/foreign`.

use std::sync::LazyLock;

use crate::support::components::build;
use crate::support::{App, Served, cargo_turn, program, sqlite3};

fn foreign(name: &str) -> Vec<u8> {
    let _turn = cargo_turn();
    build(&format!("tests/foreign/{name}"))
}

pub(super) static SPIN_5: LazyLock<Vec<u8>> = LazyLock::new(|| foreign("spin-5"));
static SPIN_7: LazyLock<Vec<u8>> = LazyLock::new(|| foreign("spin-7"));

const MANIFEST: &str = r#"
spin_manifest_version = 2
[application]
name = "both"

[variables]
greeting = { default = "hello" }
token = { required = true, secret = true }

[[trigger.http]]
route = "/five/:shelf_id/..."
component = "five"
[[trigger.http]]
route = "/seven/:shelf_id/..."
component = "seven"

[component.five]
source = "5.wasm"
key_value_stores = ["default"]
sqlite_databases = ["default"]
variables = { message = "{{ greeting }}, {{token}}" }

[component.seven]
source = "7.wasm"
key_value_stores = ["default"]
sqlite_databases = ["default"]
variables = { message = "{{ greeting }}, {{token}}" }
"#;

impl Served {
    /// Has a guest take steps, each of which comes with the start of the line that it must give.
    #[track_caller]
    pub(super) fn expect_steps(&self, url: &str, steps: &[(&str, &str)]) {
        let body = Vec::from_iter(steps.iter().map(|(step, _)| *step)).join("\n");
        let reply = self.request("POST", url, &["spin-path-match-forged: yes"], body);
        assert_eq!(reply.text().lines().count(), steps.len(), "{}", reply.text());
        for ((step, expected), line) in steps.iter().zip(reply.text().lines()) {
            assert!(
                line == *expected || expected.starts_with("error") && line.starts_with(expected),
                "{step}: {line}"
            );
        }
    }
}

#[test]
fn spins_sdks_have_their_headers_variables_stores_and_databases() {
    let app =
        App::source().with("spin.toml", MANIFEST).with("5.wasm", &*SPIN_5).with("7.wasm", &*SPIN_7);
    assert_contains!(app.run(&["check"]).error(), "SPIN_VARIABLE_TOKEN is not set");
    let served = app.with(".env", "SPIN_VARIABLE_TOKEN=s3").serve();
    for name in ["five", "seven"] {
        let url = format!("/{name}/a%20b/c/?d");
        let route = format!("/{name}/:shelf_id/...");
        served.expect_steps(
            &url,
            &[
                ("path", &format!("/{name}/a%20b/c/")),
                ("header | spin-path-info", "/c/"),
                ("header | spin-matched-route", &route),
                ("header | spin-raw-component-route", &route),
                ("header | spin-component-route", &format!("/{name}/:shelf_id")),
                ("header | spin-base-path", "/"),
                ("header | spin-path-match-shelf-id", "a%20b"),
                ("header | spin-path-match-forged", "none"),
                ("header | spin-client-addr", "127.0.0.1:0"),
                ("variable | message", "hello, s3"),
                ("variable | token", "error: Error::Undefined"),
                ("set | default | b | 2", "ok"),
                ("set | default | a | é", "ok"),
                ("keys | default", "a,b"),
                ("delete | default | b", "ok"),
                ("exists | default | b", "false"),
                ("get | default | b", "none"),
                ("get | default | a", "é"),
                ("get | other | a", "error: Error::AccessDenied"),
                ("open | other", "error: Error::AccessDenied"),
            ],
        );
        let create =
            format!("sql | CREATE TABLE {name} (id INTEGER PRIMARY KEY, text TEXT UNIQUE)");
        let insert = |text: &str| format!("sql | INSERT INTO {name} (text) VALUES (?) | {text}");
        served.expect_steps(
            &url,
            &[
                ("open | default", "ok"),
                (&create, "[] []"),
                (&insert("first"), "[] []"),
                ("sql | BEGIN TRANSACTION;", "[] []"),
                (&insert("it's second"), "[] []"),
                ("inserted", "2 1"),
                (&insert("first"), "error: Error::Io(\"UNIQUE constraint failed"),
                ("sql | SAVEPOINT inner", "[] []"),
                (&insert("undone"), "[] []"),
                ("sql | ROLLBACK TO inner", "[] []"),
                ("sql | COMMIT", "[] []"),
                (&insert("third"), "[] []"),
                ("sql | select last_insert_rowid() AS Id", r#"["Id"] [[Integer(3)]]"#),
                (
                    "sql | SELECT 1.5 AS a, x'00' AS b, NULL AS c",
                    r#"["a", "b", "c"] [[Real(1.5), Blob([0]), Null]]"#,
                ),
                ("sql | BEGIN TRANSACTION; SELECT 1; COMMIT;", "error"),
                ("sql | BEGIN", "[] []"),
                (&insert("dropped"), "[] []"),
                ("open | default", "ok"),
                (&insert("fourth"), "[] []"),
                ("sql | BEGIN", "[] []"),
                (&insert("left open"), "[] []"),
            ],
        );
        if program("sqlite3").is_some() {
            let rows =
                sqlite3(&served.app.path(".spin/sqlite_db.db"), &format!("SELECT * FROM {name};"));
            assert_eq!(rows, "1|first\n2|it's second\n3|third\n4|fourth\n");
        }
    }
    served.await_log("the store `other` is not among the handler's `shared_kv`", 2);
    served.expect_steps(
        "/five/1",
        &[
            ("header | spin-path-info", ""),
            ("old sql | SELECT count(*) FROM seven", "[Value::Integer(4)]"),
            ("config | message", r#"Some("hello, s3")"#),
            ("delete | default | a", "ok"),
            ("wasi", r#"1000 ["k1000"] None [("k0000", None), ("k0001", Some([118]))] -2 Some([119]) true Some([121])"#),
        ],
    );
}

#[test]
fn a_spin_guest_is_recorded_and_its_shadow_changes_nothing() {
    let grants =
        "record = 'all'\nkv = true\nenv.MOOD = 'calm'\ndatabases = 'default'\n[databases.default]";
    let app = App::single(&*SPIN_7, grants);
    let manifest = std::fs::read_to_string(app.path("wrack.toml")).unwrap() + "\nspin = true";
    let served = app.with("wrack.toml", manifest).serve();
    let steps = |earlier| {
        [
            ("header | spin-path-info", "/first"),
            ("variable | mood", "calm"),
            ("get | default | seen", earlier),
            ("set | default | seen | yes", "ok"),
            ("open | default", "ok"),
            ("sql | CREATE TABLE IF NOT EXISTS notes (text)", "[] []"),
            ("sql | INSERT INTO notes VALUES (?1) | a", "[] []"),
        ]
    };
    served.expect_steps("/first", &steps("none"));
    served.app.run(&["replay", &served.recorded("/first"), "--save", "saved.json"]).success();
    assert_contains!(
        served.app.run(&["replay", "saved.json"]).success(),
        "/first\ncalm\nnone\nok\n"
    );

    served
        .deploy(crate::support::components::padded(&SPIN_7, 1), &["--shadow", "--all-methods"])
        .success();
    served.expect_steps("/first", &steps("yes"));
    let report = served.shadow_report("app", 1);
    assert_eq!([&report["compared"], &report["differed"]], [1, 0], "{report}");
    served.expect_steps(
        "/",
        &[
            ("open | default", "ok"),
            ("sql | SELECT count(*) AS n FROM notes", r#"["n"] [[Integer(2)]]"#),
        ],
    );
}

#[test]
fn wasmclouds_sdk_has_its_store_its_config_and_its_log() {
    let served = App::single(foreign("wasmcloud"), "kv = true\nenv.greeting = 'hi'").serve();
    for visits in 1..=2 {
        let rest = r#"[Some(("a", [1])), None] ["a", "visits"] Some("hi") [("greeting", "hi")]"#;
        assert_eq!(served.get("/").text(), format!("{visits} {rest}"));
    }
    assert_eq!(served.app.run(&["kv", "get", "app", "visits"]).success().trim(), "2");
    assert_contains!(served.settled_log(), "WARN visit 2", r#"{"context":"door"}"#);
}
