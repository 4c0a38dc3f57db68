//! However a time came into SQLite, it compares as it does in PostgreSQL.

use serde_json::{Value, json};

use super::values::app;
use crate::support::{Postgres, Served, program, sqlite3};

const TABLE: &str =
    "CREATE TABLE events (id INTEGER PRIMARY KEY, at TIMESTAMPTZ DEFAULT CURRENT_TIMESTAMP,
    seen TIMESTAMPTZ, note TEXT); CREATE INDEX events_by_time ON events (at);";

/// As `CURRENT_TIMESTAMP` and as the first release spelt them.
const OWN_SPELLINGS: &str = "INSERT INTO events (id, at, seen) VALUES
    (1, '2026-01-01 10:00:00.000000Z', '2026-01-01 10:00:00'),
    (2, '2026-01-01 10:00:00', '2026-01-01 10:00:00.000000Z'),
    (3, '2026-01-01 10:00:00.500000Z', NULL),
    (4, '2026-01-01 09:59:59', '2026-01-01 10:00:00'),
    (5, '2026-01-01 10:00:01.000000Z', NULL);";

const OTHER_SPELLINGS: &str = "INSERT INTO events (id, at) VALUES (6, '2026-01-01T10:00:00Z'),
    (7, '2026-01-01 10:00:00.500'), (8, '2026-01-01T11:00:00+02:00');";

const TIMES: [&str; 3] = ["2026-01-01T10:00:00Z", "2026-01-01T10:00:00.5Z", "2026-01-01T10:00:01Z"];

const COMPARISONS: &[&str] = &[
    "at = ?1",
    "at <> ?1",
    "at < ?1",
    "e.at <= ?1",
    "?1 < e.at",
    "at >= ?1",
    "at BETWEEN ?1 AND ?1",
    "(at, id) > (?1, 1)",
    "coalesce(seen, at) = ?1 AND seen IS NOT NULL",
];

impl Served {
    /// `results` is `ids` or `times`.
    #[track_caller]
    fn with_times(&self, results: &str, sql: &str, times: &[&str]) -> Value {
        self.request("POST", &format!("/times/{results}"), &[], json!([sql, times]).to_string())
            .json()
    }
}

/// A host on SQLite and one on PostgreSQL, whose own shells have run `script`.
fn both(script: &str) -> Option<[Served; 2]> {
    let server = Postgres::shared()?;
    let () = program("sqlite3")?;
    let url = server.database();
    server.run_file(&url, &format!("SET TIME ZONE 'UTC'; {script}"));
    let sqlite = app("sqlite://db.sqlite3");
    sqlite3(&sqlite.path("db.sqlite3"), script);
    Some([sqlite.serve(), app(&url).serve()])
}

#[track_caller]
fn assert_alike([sqlite, postgres]: &[Served; 2], results: &str, sql: &str, times: &[&str]) {
    assert_eq!(
        sqlite.with_times(results, sql, times),
        postgres.with_times(results, sql, times),
        "{sql} {times:?}"
    );
}

fn compare(hosts: &[Served; 2], conditions: &[&str]) {
    for condition in conditions {
        let sql = format!("SELECT id FROM events e WHERE {condition} ORDER BY id");
        for time in &TIMES {
            assert_alike(hosts, "ids", &sql, &[time]);
        }
    }
}

#[test]
fn a_default_is_found_by_the_time_that_was_read_from_it() {
    let Some(hosts) = both(TABLE) else { return };
    for served in &hosts {
        let read =
            served.with_times("times", "INSERT INTO events (id) VALUES (1) RETURNING at", &[]);
        let found = served.with_times(
            "ids",
            "SELECT id FROM events WHERE at = ?",
            &[read[0].as_str().unwrap()],
        );
        assert_eq!(found, json!([1]));
    }
}

#[test]
fn comparisons_order_and_aggregates_agree() {
    let Some(hosts) = both(&[TABLE, OWN_SPELLINGS].concat()) else { return };
    assert_alike(
        &hosts,
        "ids",
        "INSERT INTO events (id, at) VALUES (0, ?) RETURNING id",
        &TIMES[..1],
    );
    compare(&hosts, COMPARISONS);
    compare(&hosts, &["at IN (?1, seen)"]);
    for sql in [
        "SELECT id FROM events ORDER BY at, id",
        "SELECT id FROM events WHERE at = seen ORDER BY id",
        "SELECT count(DISTINCT at) FROM events",
        "SELECT count(*) FROM events GROUP BY at ORDER BY at",
    ] {
        assert_alike(&hosts, "ids", sql, &[]);
    }
    for sql in [
        "SELECT min(at) FROM events",
        "SELECT max(at) FROM events WHERE id < 4",
        "SELECT coalesce(seen, at) FROM events ORDER BY id",
        "SELECT lag(at) OVER (ORDER BY id) FROM events ORDER BY id",
        "SELECT last FROM (SELECT max(at) AS last FROM events) AS summary",
    ] {
        assert_alike(&hosts, "times", sql, &[]);
    }
}

#[test]
fn times_that_others_spelt_compare_rightly_and_stay_as_they_are() {
    let Some(hosts) = both(&[TABLE, OWN_SPELLINGS, OTHER_SPELLINGS].concat()) else { return };
    compare(&hosts, COMPARISONS);
    let stored =
        sqlite3(&hosts[0].app.path("db.sqlite3"), "SELECT at FROM events WHERE id IN (1, 6)");
    assert_eq!(stored, "2026-01-01 10:00:00\n2026-01-01T10:00:00Z\n");
}

#[test]
fn a_time_in_a_text_column_is_stored_as_it_always_was() {
    let Some(hosts @ [sqlite, _]) = &both(TABLE) else { return };
    let insert = "INSERT INTO events VALUES (1, ?, NULL, ?) RETURNING note";
    assert_alike(hosts, "times", insert, &[TIMES[0]; 2]);
    assert_eq!(
        sqlite.with_times("ids", "SELECT id FROM events WHERE note = ? AND at = ?", &[TIMES[0]; 2]),
        json!([1])
    );
    let stored = sqlite3(&sqlite.app.path("db.sqlite3"), "SELECT at, note FROM events");
    assert_eq!(stored, "2026-01-01 10:00:00|2026-01-01 10:00:00.000000Z\n");
}

#[test]
fn a_time_that_was_read_as_text_is_found_by_that_text() {
    let notes = "INSERT INTO events (id, note) VALUES (1, '2026-01-01 10:00:00')";
    let served = super::app("sqlite://db.sqlite3", "")
        .with("migrations/2_events.sql", [TABLE, notes].concat())
        .serve();
    let row = served.sql("SELECT max(at) AS at, max(note) AS note FROM events")[0].take();
    assert_eq!(row["note"], "2026-01-01 10:00:00");
    assert_eq!(row["at"], served.sql("SELECT at FROM events")[0]["at"]);
    let found = served.step(json!({ "bind": ["SELECT id FROM events WHERE at = ?", [row["at"]]] }));
    assert_eq!(found, json!([{ "id": 1 }]));
}

#[test]
fn spelling_times_again_runs_no_trigger_and_reads_a_large_table_once() {
    let Some(()) = program("sqlite3") else { return };
    let app = app("sqlite://db.sqlite3");
    let file = app.path("db.sqlite3");
    let script = "CREATE TABLE days (at TIMESTAMP UNIQUE); CREATE TABLE changes (at);
        CREATE TRIGGER audit AFTER UPDATE ON days BEGIN INSERT INTO changes VALUES (new.at); END;
        INSERT INTO days SELECT datetime(value, 'unixepoch') || '.000000Z' FROM generate_series(1, 100000);
        INSERT INTO days VALUES ('1970-01-01 00:00:01');";
    sqlite3(&file, script);
    let count = |served: &Served, time| {
        served.with_times("ids", "SELECT count(*) FROM days WHERE at = ?", &[time])
    };
    let served = app.serve();
    assert_eq!(
        [count(&served, "1970-01-01T00:00:01Z"), count(&served, "1970-01-01T00:00:02Z")],
        [json!([2]), json!([1])]
    );
    let facts = "SELECT count(*), sum(at GLOB '*Z') FROM days; SELECT count(*) FROM changes;
        SELECT table_name FROM wrack_times; PRAGMA integrity_check";
    assert_eq!(sqlite3(&file, facts), "100001|1\n0\ndays\nok\n");
    assert_eq!(count(&served.kill().serve(), "1970-01-01T00:00:01Z"), json!([2]));
}

#[test]
fn a_time_is_found_and_read_whatever_kind_of_column_it_meets() {
    let Some(()) = program("sqlite3") else { return };
    let app = app("sqlite://db.sqlite3");
    // As the first release left it.
    let script = "CREATE TABLE slots (at TIMESTAMPTZ PRIMARY KEY);
        CREATE TABLE plans (id, at TEXT REFERENCES slots, doc, copy TIMESTAMPTZ AS (at));
        CREATE TABLE events (id, at TIMESTAMPTZ);
        CREATE VIEW inner_view AS SELECT max(at) AS m FROM events; CREATE VIEW latest AS SELECT m FROM inner_view;
        INSERT INTO slots VALUES ('2026-01-01 10:00:00.000000Z');
        INSERT INTO plans SELECT 1, at, json_object('at', at) FROM slots;
        INSERT INTO events SELECT 1, at FROM slots;";
    sqlite3(&app.path("db.sqlite3"), script);
    let served = app.serve();
    for condition in [
        "p.at = ?1 AND e.at = ?1",
        "p.at <= ?1 AND p.at >= ?1 AND ?1 <= e.at AND ?1 >= e.at",
        "?1 = p.at AND ?1 = e.at AND e.at IS ?1",
        "(p.at) IN (?1) AND (e.at) BETWEEN ?1 AND ?1 AND NOT (copy <> ?1)",
        "doc ->> 'at' = ?1 AND (SELECT m FROM latest) = ?1",
        "p.at IN (SELECT at FROM slots WHERE at = ?1)",
    ] {
        let sql = format!("SELECT id FROM plans p JOIN events e USING (id) WHERE {condition}");
        assert_eq!(served.with_times("ids", &sql, &TIMES[..1]), json!([1]), "{condition}");
    }
    for sql in ["SELECT m FROM latest", "SELECT json_object('a', at) ->> 'a' FROM events"] {
        assert_eq!(served.with_times("times", sql, &[]), json!([TIMES[0]]), "{sql}");
    }
    for table in ["slots", "plans"] {
        let sql = format!("INSERT INTO {table} (at) VALUES (?) RETURNING at");
        assert_eq!(served.with_times("times", &sql, &TIMES[2..]), json!([TIMES[2]]));
    }
    assert_eq!(sqlite3(&served.app.path("db.sqlite3"), "PRAGMA foreign_key_check"), "");
}
