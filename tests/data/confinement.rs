//! What a guest's SQL cannot do, and what the end of its request undoes.

use serde_json::json;

use super::{MEMORY, another, app, insert, steps};
use crate::support::components::keeper;
use crate::support::{App, eventually};

on_both_engines![
    however_a_request_ends_its_transaction_is_rolled_back,
    an_endless_query_is_interrupted_and_holds_up_nobody,
    a_result_over_the_limit_fails_and_its_write_is_undone,
    a_read_only_grant_cannot_write,
    a_shadow_reads_everything_and_changes_nothing,
    no_statement_reaches_files_or_outlives_its_request,
];

pub(super) const ENDLESS: &str =
    "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT count(*) FROM n";

fn however_a_request_ends_its_transaction_is_rolled_back(url: &str) {
    let hasty = another("hasty", "databases = 'main'\ntimeout = '500ms'");
    let served = app(url, &format!("isolation = 'reuse'\n{hasty} --- pool = 1")).serve();

    served.get(&steps!("/do", "begin", insert(1), "trap")).failed_with(500);
    served.get(&steps!("/hasty/do", "begin", insert(1), "spin")).failed_with(504);
    served.get(&steps!("/do", "begin", "begin", insert(1))).json();
    served.await_log("rolled back a transaction that was left open", 1);

    let leaving = served.begin(&steps!("/do", "begin", insert(1), { "say": "inside" }, "hold"));
    served.await_log("inside", 1);
    drop(leaving);
    assert_eq!(served.step(insert(2)), 1);
    assert_eq!(served.notes(), [2]);
}

fn an_endless_query_is_interrupted_and_holds_up_nobody(url: &str) {
    let served = app(url, "timeout = '1h' --- pool = 1").serve_with(&["taskset", "-c", "0"], &[]);
    let write = ENDLESS.replace("SELECT count(*)", "INSERT INTO notes (id) SELECT count(*)");
    for (round, sql) in [ENDLESS, &write].into_iter().enumerate() {
        let leaving = served.begin(&steps!("/do", { "say": "asking" }, { "query": sql }));
        served.await_log("asking", round + 1);
        (0..20).for_each(|_| assert_eq!(served.get(&steps!("/do",)).text(), "[]"));
        drop(leaving);
        assert!(served.notes().is_empty());
    }
    if let Some(server) =
        url.starts_with("postgres").then(crate::support::Postgres::shared).flatten()
    {
        let name = url.rsplit('/').next().unwrap();
        let active = format!(
            "SELECT count(*) FROM pg_stat_activity WHERE datname = '{name}' AND state = 'active'"
        );
        eventually("the server to stop working", || server.ask(&active) == "0");
    }
}

fn a_result_over_the_limit_fails_and_its_write_is_undone(url: &str) {
    let served = app(url, "max_result = '10KiB' --- pool = 1").serve();
    let one_value = if url.starts_with("sqlite") {
        "SELECT randomblob(50000000)"
    } else {
        "SELECT repeat('x', 50000000)"
    };
    let many = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5000)";
    let write = format!("{many} INSERT INTO notes (id) SELECT i FROM n RETURNING id");
    for sql in [one_value, &ENDLESS.replace("count(*)", "i"), &write] {
        let error = served.sql(sql);
        assert_eq!(error["kind"], "TooLarge", "{error}");
        assert_contains!(error["error"], "10.0 KiB (`max_result`)");
    }
    assert!(served.notes().is_empty());
    assert_eq!(
        served.step(json!({ "bind": ["INSERT INTO notes VALUES (1, ?)", ["x".repeat(2 << 20)]] })),
        json!([])
    );
}

fn a_read_only_grant_cannot_write(url: &str) {
    for pool in [1, 2] {
        let settings =
            format!("databases = [{{ name = 'main', read_only = true }}] --- pool = {pool}");
        let served = app(url, &settings)
            .with("migrations/2_row.sql", "INSERT INTO notes (id) VALUES (1)")
            .serve();
        for sql in [
            "DELETE FROM notes",
            "WITH a AS (SELECT 1) UPDATE notes SET id = 2",
            "DROP TABLE notes",
        ] {
            assert_eq!(served.sql(sql)["kind"], "Denied", "{sql}");
            assert_eq!(
                served.step(json!({ "transaction": [{ "query": sql }] }))["kind"],
                "Denied",
                "{sql}"
            );
        }
        let unlock = json!({ "query": "SELECT set_config('transaction_read_only', NULL, true)" });
        served.step(json!({ "transaction": [unlock, insert(2)] }));
        assert_eq!(served.notes(), [1]);
        assert_contains!(
            served.step(json!({ "elsewhere": "mian" }))["error"],
            "did you mean `main`"
        );
    }
}

fn a_shadow_reads_everything_and_changes_nothing(url: &str) {
    let served = app(url, "[[middleware]]\nuse = 'session'").serve();
    let setup = steps!("/do", insert(1), { "set": [null, "n", 1, null] }, { "remember": ["n", 1] });
    let cookie = super::cookie(&served.request("POST", &setup, &[], ""));
    served.deploy(crate::support::components::padded(keeper(), 1), &["--shadow"]).success();
    let compare = |url: &str, compared: u64| {
        served.request("GET", url, &[&cookie], "").json();
        let report = || served.status()["candidate"]["shadow"].take();
        eventually("the shadow's answer", || report()["compared"] == compared);
        assert_eq!(report()["differed"], 0, "{}", report());
    };

    let reads = steps!("/do", { "query": "SELECT id FROM notes" }, { "get": [null, "n"] }, { "recall": "n" });
    compare(&reads, 1);
    compare(&steps!("/do", { "execute": "UPDATE notes SET id = id + 1" }), 2);
    compare(&steps!("/do", { "increment": [null, "n", 1, null] }), 3);
    compare(&steps!("/do", { "announce": ["news", 60_000] }), 4);
    compare(&steps!("/do", { "flash": "mine" }), 5);
    assert_eq!(served.request("POST", &reads, &[&cookie], "").json(), json!([[{ "id": 2 }], 2, 1]));
    assert_eq!(
        served.request("POST", &steps!("/do", "flashes"), &[&cookie], "").json(),
        json!([["news", "mine"]])
    );
}

fn no_statement_reaches_files_or_outlives_its_request(url: &str) {
    let served = app(url, "--- pool = 1").serve();
    let file = served.app.path("stolen").display().to_string();
    for sql in [
        &format!("ATTACH '{file}' AS other"),
        &format!("/* */ VACUUM INTO '{file}'"),
        &format!("EXPLAIN ATTACH '{file}' AS other"),
        &format!("COPY notes TO '{file}'"),
        &format!("SELECT lo_export(1, '{file}')"),
        &format!("SELECT load_extension('{file}')"),
        "PRAGMA writable_schema = ON",
        "EXPLAIN PRAGMA foreign_keys = OFF",
        "SELECT * FROM pragma_database_list",
        "UPDATE sqlite_schema SET sql = ''",
        "CREATE EXTENSION dblink",
        "CREATE TABLE temp.left_behind (a INTEGER)",
        "CREATE VIEW temp.notes AS SELECT 1",
        "SET search_path = nowhere",
        "BEGIN",
        "SELECT 1; DROP TABLE notes",
    ] {
        assert!(served.sql(sql)["error"].is_string(), "{sql}");
    }
    served.sql("SELECT set_config('search_path', 'nowhere', false)");
    served.sql("SELECT 7 AS id INTO TEMP notes");
    assert!(served.notes().is_empty() && !served.app.path("stolen").exists());
}

#[test]
fn full_text_tables_and_the_schema_can_be_read() {
    let search = "CREATE VIRTUAL TABLE search USING fts5 (text)";
    let served = app("sqlite://db.sqlite3", "").with("migrations/2_search.sql", search).serve();
    assert_eq!(served.sql("INSERT INTO search VALUES ('a quick fox')"), json!([]));
    assert_eq!(
        served.sql("SELECT text FROM search WHERE search MATCH 'fox'"),
        json!([{ "text": "a quick fox" }])
    );
    assert_eq!(served.sql("SELECT name FROM pragma_table_info('notes')")[1]["name"], "text");
    assert_contains!(served.sql("SELECT last_insert_rowid()")["error"], "not authorized");
}

#[test]
fn an_import_without_its_grant_is_refused_with_the_line_to_add() {
    let mut grants = format!("[databases.main]\nurl = '{MEMORY}'");
    let mut lines = vec![
        r#"databases = ["main"]"#,
        "kv = true",
        "session = true",
        "active_sessions = true",
        "jobs = true",
    ];
    while !lines.is_empty() {
        let error = App::single(keeper(), &grants).run(&["check"]).error();
        let line = lines.extract_if(.., |line| error.contains(&format!("add `{line}`"))).next();
        grants = format!("{}\n{grants}", line.expect(&error));
    }
    App::single(keeper(), &grants).run(&["check"]).success();
}
