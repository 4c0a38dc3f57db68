//! What only a database server has: outages, TLS and roles.

use serde_json::json;

use super::{app, insert, steps};
use crate::support::{Authority, Postgres, eventually};

#[test]
fn a_database_that_is_down_gives_503_and_recovers_by_itself() {
    let Some(server) = Postgres::new(&[], "") else { return };
    let url = server.database();
    server.stop();
    let served = app(&url, "").serve();
    let ask = || served.get(&steps!("/do", { "query": "SELECT id FROM notes" }));

    // First with its migrations still to come, and then with connections in the pool.
    for round in 1..=2 {
        let refused = ask();
        assert_eq!((refused.status, refused.header("retry-after")), (503, Some("1")));
        server.start();
        eventually("the database", || ask().status == 200);
        assert_eq!(served.step(insert(round)), 1);

        let mut waiting =
            served.begin(&steps!("/do", { "say": "waiting" }, { "query": "SELECT pg_sleep(60)" }));
        served.await_log("waiting", round);
        server.stop();
        assert_eq!(waiting.reply().status, 503);
    }
    assert!(!served.settled_log().contains("p%40ss"));
}

#[test]
fn sslmode_decides_what_is_checked() {
    let authority = Authority::new();
    let stranger = Authority::new();
    let identity = authority.issue("localhost");
    let files = [("server.crt", &*identity.certificate), ("server.key", &*identity.key)];
    let Some(server) = Postgres::new(&files, "ssl = on") else { return };
    let url = server.database();
    let encrypted = |host: &str, options: &str| {
        let app = app(&format!("{}?{options}", url.replace("127.0.0.1", host)), "");
        let app = app
            .with("ours.pem", authority.pem().replace('\n', "\r\n"))
            .with("theirs.pem", stranger.pem());
        app.run(&["db", "console", "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"])
    };

    assert_eq!(encrypted("127.0.0.1", "sslmode=disable").success(), "ssl\nf\n");
    for options in ["", "sslmode=require", "sslmode=verify-ca&sslrootcert=ours.pem"] {
        assert_eq!(encrypted("127.0.0.1", options).success(), "ssl\nt\n", "{options}");
    }
    assert_eq!(
        encrypted("localhost", "sslmode=verify-full&sslrootcert=ours.pem").success(),
        "ssl\nt\n"
    );
    for options in [
        "sslmode=verify-full&sslrootcert=ours.pem",
        "sslmode=require&sslrootcert=theirs.pem",
        "sslmode=verify-ca",
    ] {
        assert_contains!(encrypted("127.0.0.1", options).error(), "certificate");
    }
}

#[test]
fn a_wrong_password_or_a_missing_database_stops_the_start() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let start = |url: &str| app(url, "").run(&["serve", "--listen", "127.0.0.1:0"]).error();
    let error = start(&url.replace("p%40ss", "guess"));
    assert!(
        error.contains("password authentication failed") && !error.contains("guess"),
        "{error}"
    );
    assert_contains!(start(&format!("{url}_missing")), "does not exist; create it, as `wrack db");
    assert_contains!(start(&format!("{url}?sslmode=require")), "TLS");
}

#[test]
fn a_superusers_reach_is_kept_from_handlers() {
    let Some(server) = Postgres::shared() else { return };
    let served = app(&server.database().replace("app:p%40ss", "postgres"), "").serve();
    for sql in [
        "SELECT pg_read_file('PG_VERSION')",
        r#"SELECT pg_catalog."pg_ls_dir"('.')"#,
        r#"SELECT U&"p\0067_read_file"('PG_VERSION')"#,
        "SELECT query_to_xml('SELECT 1', true, true, '')",
        "SELECT lo_import('PG_VERSION')",
        "SELECT * FROM pg_authid",
    ] {
        assert_eq!(served.sql(sql)["kind"], "Denied", "{sql}");
    }
    assert_eq!(served.sql("SELECT 'pg_read_file' AS text"), json!([{ "text": "pg_read_file" }]));
    served.await_log("give them a role that only owns their tables", 1);
}

#[test]
fn its_own_types_are_read_or_refused_with_advice() {
    let Some(server) = Postgres::shared() else { return };
    let served = app(&server.database(), "")
        .with("migrations/2_mood.sql", "CREATE TYPE mood AS ENUM ('calm')")
        .serve();
    let sql = r#"SELECT ?::mood AS mood, 0.1::real AS real, '{"a": 1}'::jsonb ?? 'a' AS has, to_json(ARRAY[1]) AS list"#;
    let expected = json!([{ "mood": "calm", "real": 0.1, "has": true, "list": [1] }]);
    assert_eq!(served.step(json!({ "bind": [sql, ["calm"]] })), expected);

    let numbers = "SELECT n, n::text AS text FROM (SELECT round((i * 7919 % 2001 - 1000) * 10.0 ^ (i % 23 - 11), i % 14) AS n
        FROM generate_series(1, 500) i UNION ALL SELECT 'NaN') t";
    served
        .sql(numbers)
        .as_array()
        .unwrap()
        .iter()
        .for_each(|row| assert_eq!(row["n"], row["text"]));
    let nested = "WITH new AS (INSERT INTO notes (id) VALUES (1) RETURNING id) SELECT point(id, id) FROM new";
    assert_contains!(served.sql(nested)["error"], "to_json");
    assert!(served.notes().is_empty());
}
