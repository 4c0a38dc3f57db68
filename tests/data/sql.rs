//! Statements, values, errors and transactions, which are alike on both engines.

use std::thread;

use serde_json::json;

use super::{app, insert, steps};

on_both_engines![
    every_type_of_value_comes_back_as_it_went,
    parameters_have_one_style_and_stay_values,
    a_violation_has_its_kind_and_its_columns,
    a_transaction_keeps_all_or_nothing_and_can_nest,
    a_statement_follows_a_change_to_its_table,
    fifty_writers_all_succeed_and_outlive_a_kill,
];

fn every_type_of_value_comes_back_as_it_went(url: &str) {
    let table = |blob, decimal| {
        format!(
            "CREATE TABLE samples (id BIGINT PRIMARY KEY, whole BIGINT, float DOUBLE PRECISION,
            flag BOOLEAN, words TEXT, bytes {blob}, moment TIMESTAMPTZ, day DATE, hour TIME,
            amount {decimal}, uuid UUID, document JSONB, tags TEXT)"
        )
    };
    let app = app(url, "")
        .with("migrations/2_samples.sqlite.sql", table("BLOB", "TEXT"))
        .with("migrations/2_samples.postgres.sql", table("BYTEA", "NUMERIC"));
    let served = app.serve();
    assert_eq!(served.step(json!("values")), 6);

    let by_time = served
        .sql("SELECT id FROM samples WHERE moment < CURRENT_TIMESTAMP ORDER BY moment, id LIMIT 3");
    assert_eq!(by_time, json!([{ "id": 3 }, { "id": 1 }, { "id": 4 }]));
    let unpacked = served
        .step(json!({ "unpacked": "SELECT flag, words, moment, whole FROM samples WHERE id = 4" }));
    assert_contains!(
        unpacked,
        "Boolean(false)",
        r#"Text(\"007\")"#,
        "Timestamp(-1)",
        "Integer(2147483648)"
    );
}

fn parameters_have_one_style_and_stay_values(url: &str) {
    let served = app(url, "").serve();
    let bind = |sql: &str, parameters| served.step(json!({ "bind": [sql, parameters] }));
    let text = "?'); DROP TABLE notes; -- $1";
    let row = bind(
        "INSERT INTO notes VALUES (?, ?) /* ? */ RETURNING text, '?' AS mark;",
        json!([1, text]),
    );
    assert_eq!(row, json!([{ "text": text, "mark": "?" }]));
    assert_eq!(
        bind("SELECT ?2 - ?1 - ?1 AS n FROM notes LIMIT ?1", json!([1, 5])),
        json!([{ "n": 3 }])
    );
    assert_eq!(bind("SELECT id FROM notes WHERE id = ?", json!([i64::MAX])), json!([]));

    assert_contains!(
        bind("SELECT ?, ?", json!([1]))["error"],
        "has 2 parameter(s), and was given 1"
    );
    assert_contains!(bind("SELECT $1", json!([1]))["error"], "as ? or ?1");
    assert_contains!(served.sql("SELECT \"txet\" FROM notes")["error"], "txet");
    let changed =
        ["UPDATE notes SET text = ''", "SELECT * FROM notes", "DELETE FROM notes WHERE id = 9"];
    assert_eq!(changed.map(|sql| served.step(json!({ "execute": sql }))), [1, 0, 0]);
}

fn a_violation_has_its_kind_and_its_columns(url: &str) {
    let tags = "CREATE TABLE tags (note BIGINT REFERENCES notes (id) ON DELETE RESTRICT,
        name TEXT NOT NULL CHECK (name <> ''), UNIQUE (note, name));
        INSERT INTO notes (id) VALUES (1); INSERT INTO tags VALUES (1, 'a')";
    let served = app(url, "").with("migrations/2_tags.sql", tags).serve();
    for (sql, kind, status, columns) in [
        ("INSERT INTO tags VALUES (1, 'a')", "UniqueViolation", 409, json!(["note", "name"])),
        ("INSERT INTO notes (id) VALUES (1)", "UniqueViolation", 409, json!(["id"])),
        ("INSERT INTO tags VALUES (2, 'a')", "ForeignKeyViolation", 409, json!([])),
        ("DELETE FROM notes", "ForeignKeyViolation", 409, json!([])),
        ("INSERT INTO tags VALUES (1, NULL)", "NotNullViolation", 500, json!(["name"])),
        ("INSERT INTO tags VALUES (1, '')", "CheckViolation", 500, json!([])),
        ("SELECT * FROM nothing_here", "Invalid", 500, json!([])),
    ] {
        let error = served.sql(sql);
        assert_eq!(
            json!([error["kind"], error["status"], error["columns"]]),
            json!([kind, status, columns]),
            "{sql}"
        );
    }
    let unhandled = served.get(&steps!("/do", insert(1)));
    assert_eq!((unhandled.status, unhandled.text()), (409, r#"{"error":"Conflict"}"#));
}

fn a_transaction_keeps_all_or_nothing_and_can_nest(url: &str) {
    let served = app(url, "").serve();
    let transaction = |steps| served.step(json!({ "transaction": steps }));
    assert_eq!(
        transaction(json!([insert(1), { "query": "SELECT id FROM notes" }]))[1],
        json!([{ "id": 1 }])
    );
    assert_eq!(transaction(json!([insert(2), "fail"]))["status"], 400);

    let inner = json!({ "try": { "transaction": [insert(4), insert(1)] } });
    assert_eq!(
        transaction(json!([insert(3), inner, { "transaction": [insert(5)] }]))[1]["status"],
        409
    );

    // An error that the handler ignores must not end in a commit of half the work.
    assert_contains!(
        transaction(json!([insert(6), { "try": insert(1) }]))["error"],
        "only be rolled back"
    );
    assert_eq!(served.notes(), [1, 3, 5]);
}

fn a_statement_follows_a_change_to_its_table(url: &str) {
    let served = app(url, "--- pool = 2").serve();
    served.step(insert(1));
    let both = || {
        [
            served.sql("SELECT * FROM notes"),
            served.step(json!({ "transaction": [{ "query": "SELECT * FROM notes" }] }))[0].take(),
        ]
    };
    (0..5).for_each(|_| drop(both()));
    served
        .app
        .run(&["db", "console", "ALTER TABLE notes ADD COLUMN stars INTEGER DEFAULT 5"])
        .success();
    for rows in (0..3).flat_map(|_| both()) {
        assert_eq!(rows, json!([{ "id": 1, "text": "", "stars": 5 }]));
    }
}

fn fifty_writers_all_succeed_and_outlive_a_kill(url: &str) {
    let served = app(url, "").serve();
    thread::scope(|scope| {
        for writer in 0..50 {
            let served = &served;
            scope.spawn(move || {
                // A read and then a write is what makes SQLite say that the database is locked.
                let read = json!({ "query": "SELECT count(*) FROM notes" });
                served.get(&steps!("/do", { "transaction": [read, insert(writer)] }, insert(50 + writer), read)).json();
            });
        }
    });
    assert_eq!(served.kill().serve().notes(), Vec::from_iter(0..100));
}

#[test]
fn a_quick_read_gives_the_same_answer_when_it_grows() {
    let served = app("sqlite://db.sqlite3", "").serve();
    let sql = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?1)
        SELECT count(*) AS rows, length(printf('%.*c', ?1, 'x')) AS printed, length(zeroblob(?1) || '') AS zero FROM n";
    for size in [1, 1, 1, 1, 100_000, 1, 1, 1, 20_000] {
        let row = served.step(json!({ "bind": [sql, [size]] }));
        assert_eq!(row, json!([{ "rows": size, "printed": size, "zero": 0 }]));
    }
    let printed = |size| {
        served.step(json!({ "bind": ["SELECT length(printf('%.*c', ?, 'x')) AS n", [size]] }))
    };
    for size in [1, 1, 1, 1, 20_000] {
        assert_eq!(printed(size), json!([{ "n": size }]));
    }
}
