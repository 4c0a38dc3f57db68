//! No handler can take all of what the others need too.

use std::process::Command;
use std::thread;

use serde_json::{Value, json};

use super::{MEMORY, another, app, cookie, insert, steps};
use crate::support::components::{keeper, padded, repository};
use crate::support::{Finished, Postgres, Served, eventually, skip};

on_both_engines![a_handler_with_no_connection_gets_one_however_many_another_wants];
on_both_stores![
    max_kv_holds_for_racing_writers_and_lets_a_store_shrink,
    the_largest_key_and_value_are_stored
];

#[test]
fn a_statement_fails_at_its_limits_of_memory_and_temporary_disk() {
    let served = app("sqlite://db.sqlite3", "timeout = '5m'").serve();
    let wide =
        format!("SELECT {}", Vec::from_iter((0..400).map(|n| format!("length(a{n})"))).join(", "));
    let columns =
        Vec::from_iter((0..400).map(|n| format!("zeroblob(8000000) || {n} AS a{n}"))).join(", ");
    let wide = format!("WITH wide AS MATERIALIZED (SELECT {columns}) {wide} FROM wide");
    let sorted = |rows| {
        format!(
            "SELECT sum(length(b)) AS n FROM (SELECT zeroblob(100000) AS b FROM generate_series(1, {rows}) ORDER BY -value LIMIT 1000000)"
        )
    };
    for (sql, limit) in
        [(wide, "256.0 MiB of memory"), (sorted(1_000_000), "1.0 GiB of temporary files")]
    {
        let error = served.sql(&sql);
        assert_eq!(error["kind"], "TooLarge", "{error}");
        assert_contains!(error["error"], limit);
    }
    assert_eq!(served.sql(&sorted(3000)), json!([{ "n": 300_000_000 }]));
    assert_eq!(served.step(insert(1)), 1);
}

#[test]
fn postgres_limits_temporary_files_where_the_role_may_ask_for_that() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let superuser = app(&url.replace("app:p%40ss", "postgres"), "--- pool = 1").serve();
    for _ in ["new", "used"] {
        assert_eq!(
            superuser.sql("SELECT current_setting('temp_file_limit') AS it"),
            json!([{ "it": "1GB" }])
        );
    }

    let url = server.database();
    server.ask(&format!(
        "ALTER DATABASE {} SET temp_file_limit = '1MB'",
        url.rsplit('/').next().unwrap()
    ));
    let served = app(&url, "--- pool = 1").serve();
    assert_eq!(served.sql("SELECT count(*) FROM generate_series(1, 5000000)")["kind"], "TooLarge");
    assert_eq!(served.step(insert(1)), 1);
}

fn a_handler_with_no_connection_gets_one_however_many_another_wants(url: &str) {
    let other = another("other", "databases = 'main'");
    let served = app(url, &format!("timeout = '1h'\n{other} --- pool = 4")).serve();
    let slow = if url.starts_with("sqlite") {
        super::confinement::ENDLESS
    } else {
        "SELECT pg_sleep(3600)"
    };
    let _slow =
        [(); 9].map(|()| served.begin(&steps!("/do", { "say": "asking" }, { "query": slow })));
    served.await_log("asking", 9);
    for id in 0..3 {
        let answer = served
            .get(&steps!("/other/do", insert(id), { "query": "SELECT max(id) AS id FROM notes" }));
        assert_eq!(answer.json()[1], json!([{ "id": id }]));
    }
    if let Some(server) = Postgres::shared().filter(|_| url.starts_with("postgres")) {
        let sql = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";
        eventually("all but one connection to be in use", || server.ask_in(url, sql) == "3");
    }
}

#[test]
fn a_handler_with_no_instance_gets_one_however_many_others_want() {
    let others =
        String::from_iter(["a", "b", "c", "quiet"].map(|name| another(name, "databases = 'main'")));
    let served = app(MEMORY, &format!("{others}[limits]\nmax_instances = 12")).serve();
    let mut waiting = Vec::new();
    for path in ["/do", "/a/do", "/b/do", "/c/do"] {
        waiting.extend([(); 12].map(|()| served.begin(&super::url(path, &json!(["hold"])))));
    }
    eventually("each to be running or refused", || {
        let refused =
            waiting.iter_mut().map(|client| usize::from(client.has_news())).sum::<usize>();
        refused == 37 && served.metric("wrack_instances") == Some(11.0)
    });
    assert_eq!(served.get(&steps!("/quiet/do",)).text(), "[]");
}

/// With its quotes, the value and its key of two bytes come to `bytes`.
fn set(store: Option<&str>, key: usize, bytes: usize) -> Value {
    json!({ "set": [store, format!("{key:02}"), "x".repeat(bytes - 4), null] })
}

fn max_kv_holds_for_racing_writers_and_lets_a_store_shrink() {
    let other = another("other", "databases = 'main'");
    let served = app(MEMORY, &format!("max_kv = 1000\nshared_kv = 'ours'\n{other}")).serve();
    let outcomes = thread::scope(|scope| {
        let served = &served;
        let writers = Vec::from_iter(
            (0..30).map(|key| scope.spawn(move || served.step(set(None, key, 100)))),
        );
        Vec::from_iter(writers.into_iter().map(|writer| writer.join().unwrap()))
    });
    let kept = outcomes.iter().position(Value::is_null).unwrap();
    assert_eq!(outcomes.iter().filter(|outcome| outcome.is_null()).count(), 10);
    assert_contains!(
        served.step(json!({ "increment": [null, "n", 1, null] }))["error"],
        "1000 B (`max_kv`)"
    );
    assert_contains!(served.step(set(Some("ours"), 0, 1001))["error"], "max_kv");
    assert_eq!(served.get(&steps!("/other/do", set(None, 0, 2000))).text(), "[null]");
    assert_eq!(served.metric(r#"wrack_kv_bytes{store="app"}"#), Some(1000.0));
    assert_eq!(served.metric(r#"wrack_kv_keys{store="other"}"#), Some(1.0));
    assert_contains!(
        served.app.run(&["status"]).success(),
        "app          10    1000 B   1000 B",
        "shared:ours  0"
    );

    assert!(served.step(set(None, kept, 50)).is_null());
    assert!(served.step(json!({ "set": [null, "brief", "x".repeat(43), 1] })).is_null());
    eventually("an expired key to give way", || served.step(set(None, 99, 50)).is_null());
}

fn the_largest_key_and_value_are_stored() {
    let served = app(MEMORY, "").serve();
    let key = "k".repeat(512);
    let value = "v".repeat((1 << 20) - 2);
    assert!(served.step(json!({ "set": [null, key, value, 60_000] })).is_null());
    assert_eq!(served.step(json!({ "swap": [null, key, value, value.to_uppercase()] })), true);
    assert_eq!(served.step(json!({ "delete": [null, key] })), true);
}

/// Serves with the state folder and the app's database on a disk of 48 MiB, which only the host sees.
fn on_a_small_disk() -> Option<Served> {
    let mount = r#"mount -t tmpfs -o size=48m none disk && exec "$@""#;
    let launcher = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, "sh"];
    let other =
        another("other", "databases = 'main'\ndirs.'/disk' = { path = 'disk', writable = true }");
    let app = app("sqlite://disk/db.sqlite3", &format!("{other}[[middleware]]\nuse = 'session'"))
        .with("disk/made", "");
    let trial = Command::new(launcher[0])
        .args(&launcher[1..])
        .arg("true")
        .current_dir(app.path(""))
        .output();
    if !trial.is_ok_and(|trial| trial.status.success()) {
        return skip("mount namespace");
    }
    Some(app.serve_with(&launcher, &["--state", "disk/state"]))
}

#[test]
fn on_a_full_disk_handlers_fail_first_and_the_host_goes_on() {
    let Some(served) = on_a_small_disk() else { return };
    let disk = served.seen_by_host("disk");
    let state = disk.join("state").display().to_string();
    let manage = |args: &[&str]| {
        Finished::from(served.app.command(&[], args).args(["--state", &state])).success()
    };
    served.app.write("next.wasm", padded(keeper(), 1));
    manage(&["deploy", "app", "next.wasm"]);
    assert_contains!(served.metrics_in(&state), "wrack_state_disk_low 0");

    let refusal =
        (0..99).map(|key| served.step(set(None, key, 500_000))).find(|outcome| !outcome.is_null());
    assert_eq!(refusal.as_ref().map(|error| &error["status"]), Some(&json!(503)));
    assert_contains!(served.step(insert(1))["error"], "nearly full");
    served.await_log("is nearly full", 1);
    assert_contains!(served.metrics_in(&state), "wrack_state_disk_low 1");
    let visitor = cookie(&served.get(&steps!("/other/do", { "remember": ["name", "Ada"] })));
    assert!(served.step(json!({ "get": [null, "00"] })).is_string());

    // Now something else takes all the rest.
    std::fs::write(disk.join("other"), vec![0; 48 << 20]).unwrap_err();
    assert_eq!(
        served.request("GET", &steps!("/other/do", { "recall": "name" }), &[&visitor], "").text(),
        r#"["Ada"]"#
    );
    assert_contains!(manage(&["rollback", "app"]), "version 1");
    assert_contains!(manage(&["remove", "other"]), "removed");

    std::fs::remove_file(disk.join("other")).unwrap();
    assert_contains!(manage(&["kv", "clear", "app"]), "app: deleted");
    assert_contains!(served.metrics_in(&state), "wrack_state_disk_low 0");
    assert_eq!(
        [served.step(set(None, 0, 500_000)), served.step(insert(1))],
        [json!(null), json!(1)]
    );

    let flood =
        "INSERT INTO notes SELECT value, hex(zeroblob(50000)) FROM generate_series(2, 1000)";
    assert_contains!(served.sql(flood)["error"], "nearly full");
    assert_eq!(served.notes(), [1]);
    assert!(served.step(set(None, 1, 500_000)).is_null());

    // It would fit in the log, and not in the database as well.
    let add = |id| json!({ "execute": format!("INSERT INTO notes VALUES ({id}, hex(zeroblob(400000)))") });
    let transaction = json!({ "transaction": Vec::from_iter((2..35).map(add)) });
    assert_contains!(served.step(transaction)["error"], "nearly full");
    assert_eq!(
        [served.step(set(None, 2, 500_000)), served.step(insert(2))],
        [json!(null), json!(1)]
    );
}

#[test]
fn stores_are_counted_under_a_publication_and_for_a_second_role() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let as_owner = url.replace("app:p%40ss", "postgres");
    let format_1 = std::fs::read_to_string(repository().join("tests/formats/1.sql")).unwrap();
    server.run_file(&as_owner, &format_1);
    let setup = "GRANT ALL ON ALL TABLES IN SCHEMA public TO app; CREATE PUBLICATION everything FOR ALL TABLES";
    server.ask_in(&as_owner, setup);
    drop(app(MEMORY, "").sharing(&as_owner).serve());

    let served = app(MEMORY, "max_kv = '1MiB'").sharing(&url).serve();
    let many = Vec::from_iter((100..350).map(|key| set(None, key, 9)));
    served.request("POST", "/do", &[], json!(many).to_string()).json();
    assert_eq!(
        server.ask_in(&url, "SELECT count(*) < 200, sum(bytes) FROM wrack_kv_sizes"),
        "t|2515"
    );
}
