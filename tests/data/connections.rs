//! A connection leads where `psql`'s would, and carries nothing from one use to the next.

use std::process::Command;

use serde_json::json;

use super::{app, insert, steps};
use crate::support::{App, Finished, Postgres, eventually, program, sqlite3};

const WHO: &str = "SELECT concat_ws('/', current_user, current_database(), inet_server_port(),
    (SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid())) AS who";

/// Asserts that Wrack and `psql` both reach the same place with this URL, or both fail. Says which.
#[track_caller]
fn reaches_as_psql(server: &Postgres, url: &str) -> bool {
    let ours = App::new(&format!("[databases.main]\nurl = '{url}'")).run(&["db", "console", WHO]);
    let theirs = server.try_in(url, WHO);
    assert_eq!(ours.stdout.lines().nth(1), theirs.as_deref(), "{url}: {}", ours.stderr);
    theirs.is_some()
}

#[test]
fn a_url_means_what_it_does_to_psql() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let name = url.rsplit('/').next().unwrap();
    // It has a port, and does not listen on it.
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let closed = closed.local_addr().unwrap().port();
    for (form, reaches) in [
        ("postgres@127.0.0.1:{closed}/{name}?port={port}", true),
        ("postgres@127.0.0.1:{port}/{name}?port={closed}", false),
        ("postgres@/{name}?hostaddr=127.0.0.1&port={port}", true),
        ("postgres@unused.invalid:{port}/{name}?hostaddr=127.0.0.1", true),
        ("postgres@unused.invalid:{port}/{name}?host=127.0.0.1", true),
        ("postgres@/{name}?host=127.0.0.1,127.0.0.1&port={closed},{port}", true),
        ("postgres@127.0.0.1:{closed},127.0.0.1:{port}/{name}", true),
        ("postgres@127.0.0.1/{name}?port={closed},{port}", false),
        ("postgres@127.0.0.1,127.0.0.1/{name}?port={port}&hostaddr=127.0.0.1", false),
        ("nobody:x@127.0.0.1:{port}/other?user=app&password=p%40ss&dbname={name}", true),
        ("postgres:a?b:c@127.0.0.1:{port}/{name}?sslmode=require&sslmode=disable", true),
        ("postgres@127.0.0.1:{port}/{name}?ssl=true", false),
        ("postgres@127.0.0.1:{port}/{name}?sslmode=", false),
        ("postgres@127.0.0.1:{port}/{name}?client_encoding=utf8&gssencmode=disable", true),
        ("postgres@127.0.0.1:{port}/{name}?target_session_attrs=primary", true),
        ("postgres@127.0.0.1:{port}/{name}?target_session_attrs=standby", false),
        ("postgres@127.0.0.1:{port}/{name}?target_session_attrs=prefer-standby", true),
    ] {
        let url = form.replace("{name}", name).replace("{port}", &server.port.to_string());
        let url = format!("postgres://{}", url.replace("{closed}", &closed.to_string()));
        assert_eq!(reaches_as_psql(server, &url), reaches, "{form}");
    }
    let with_slash = url.replace("app:p%40ss", "postgres:a/b");
    App::new(&format!("[databases.main]\nurl = '{with_slash}'"))
        .run(&["db", "console", WHO])
        .success();
}

#[test]
fn certificates_that_are_made_as_the_manual_says_are_judged_as_by_psql() {
    // OpenSSL 3.2 makes version 1 only if asked to, and earlier ones know no such flag.
    const MAKE: &str = r#"set -e
        new() { openssl req -new -nodes -newkey rsa:2048 -keyout $1.key -subj "/CN=$2" "${@:3}"; }
        old=$(openssl req -help 2>&1 | grep -o -e -x509v1 || true)
        sign() { openssl req -x509 -in $1.csr -CA $2.crt -CAkey $2.key -days 2 -config $3 -out $1.crt ${4:-}; }
        printf '[req]\nx509_extensions=ca\n[ca]\nbasicConstraints=critical,CA:true\n' >ca.cnf; : >plain.cnf
        new own localhost -x509 -out own.crt; new root root -x509 -out root.crt; new other root -x509 -out other.crt
        new middle middle -out middle.csr; sign middle root ca.cnf
        new direct localhost -out direct.csr; sign direct root plain.cnf $old
        new chained localhost -out chained.csr; sign chained middle plain.cnf $old; cat middle.crt >>chained.crt
        new forged localhost -out forged.csr; sign forged direct plain.cnf $old; cat direct.crt >>forged.crt
        cp direct.key unsigned.key; cp direct.crt unsigned.crt; cp forged.key vouched.key; cp forged.crt vouched.crt
        new client localhost -x509 -addext extendedKeyUsage=clientAuth -out client.crt
        new narrow narrow -x509 -addext 'nameConstraints=permitted;DNS:corp.test' -out narrow.crt
        sed s/CA:true/CA:false/ ca.cnf >leaf.cnf
        new outside localhost.test -out outside.csr; sign outside narrow leaf.cnf
        new serial localhost -out serial.csr; sign serial root leaf.cnf "-set_serial 0x$(printf '7f%.0s' {1..22})"
        openssl x509 -in direct.crt -noout -text | grep -q 'Version: 1'; chmod a+rx . *.crt"#;
    if Command::new("openssl").arg("version").output().is_err() {
        return crate::support::skip("openssl").unwrap_or_default();
    }
    let folder = App::empty();
    Finished::from(Command::new("bash").args(["-c", MAKE]).current_dir(folder.path(""))).success();
    let read = |file: String| std::fs::read_to_string(folder.path(file)).unwrap();

    for (name, root, is_sound, protocol) in [
        ("direct", "root", true, "TLSv1.3"),
        ("chained", "root", true, "TLSv1.2"),
        ("own", "own", true, "TLSv1.3"),
        ("forged", "root", false, "TLSv1.3"),
        ("unsigned", "direct", false, "TLSv1.3"),
        ("vouched", "direct", false, "TLSv1.3"),
        ("client", "client", false, "TLSv1.3"),
    ] {
        let files = [
            ("server.crt", &*read(format!("{name}.crt"))),
            ("server.key", &*read(format!("{name}.key"))),
        ];
        let settings = format!("ssl = on\nssl_max_protocol_version = '{protocol}'");
        let Some(server) = Postgres::new(&files, &settings) else { return };
        for (host, mode, root, reaches) in [
            ("localhost", "prefer", "", true),
            ("localhost", "require", "", true),
            ("wrong.invalid", "verify-ca", root, is_sound),
            ("localhost", "verify-full", root, is_sound),
            ("wrong.invalid", "verify-full", root, false),
            ("localhost", "verify-ca", "other", false),
        ] {
            let roots = folder.path(format!("{root}.crt")).display().to_string();
            let roots =
                if root.is_empty() { String::new() } else { format!("&sslrootcert={roots}") };
            let url = format!(
                "postgres://app:p%40ss@{host}:{}/postgres?hostaddr=127.0.0.1&sslmode={mode}{roots}",
                server.port
            );
            assert_eq!(reaches_as_psql(&server, &url), reaches, "{name}: {url}");
        }
    }
    for (name, options, reaches) in [
        (
            "outside",
            format!("verify-full&sslrootcert={}", folder.path("narrow.crt").display()),
            false,
        ),
        ("serial", "require".into(), true),
    ] {
        let files = [
            ("server.crt", &*read(format!("{name}.crt"))),
            ("server.key", &*read(format!("{name}.key"))),
        ];
        let Some(server) = Postgres::new(&files, "ssl = on") else { return };
        let url = format!(
            "postgres://postgres@localhost.test:{}/postgres?hostaddr=127.0.0.1&sslmode={options}",
            server.port
        );
        assert_eq!(reaches_as_psql(&server, &url), reaches, "{name}");
    }
}

#[test]
fn a_statement_finds_a_new_table_that_hides_its_own() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    server.ask_in(&url, "CREATE SCHEMA app; CREATE TABLE public.hidden (n int)");
    let served = app(&url, "--- pool = 1").serve();
    let add = || served.step(json!({ "bind": ["INSERT INTO hidden VALUES (?)", [1]] }));
    add();
    server.ask_in(&url, "CREATE TABLE app.hidden (n int)");
    add();
    assert_eq!(server.ask_in(&url, "SELECT count(*) FROM app.hidden"), "1");
}

#[test]
fn a_parameter_follows_its_column_through_a_change_of_type() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    server.ask_in(&url, "CREATE TABLE prices (amount real, tags jsonb)");
    let served = app(&url, "--- pool = 1").serve();
    let add =
        || served.step(json!({ "bind": ["INSERT INTO prices VALUES (?, ?)", ["1234567.89", []]] }));
    let find = || {
        served.step(
            json!({ "bind": ["SELECT count(*) FROM prices WHERE amount = ?", ["1234567.89"]] }),
        )
    };
    assert_eq!([add(), find()], [json!([]), json!([{ "count": 1 }])]);

    server.ask_in(&url, "TRUNCATE prices; ALTER TABLE prices ALTER amount TYPE numeric(12, 2), ALTER tags TYPE text[] USING '{}'");
    assert_eq!([add(), find()], [json!([]), json!([{ "count": 1 }])]);
    assert_eq!(server.ask_in(&url, "SELECT * FROM prices"), "1234567.89|{}");
}

#[test]
fn an_advisory_lock_lasts_as_long_as_its_request() {
    let Some(server) = Postgres::shared() else { return };
    let served = app(&server.database(), "").serve();
    let lock = json!({ "query": "SELECT pg_try_advisory_lock(1) AS won" });
    for (round, taking) in [lock.clone(), json!({ "transaction": [lock] })].iter().enumerate() {
        let after = [json!({ "try": insert(0) }), json!({ "transaction": [insert(round + 1)] })];
        let holder =
            served.begin(&steps!("/do", taking, after[0], after[1], { "say": "holding" }, "hold"));
        served.await_log("holding", round + 1);
        assert_eq!(served.step(lock.clone()), json!([{ "won": false }]));
        drop(holder);
        eventually("the lock to be free", || served.step(lock.clone())[0]["won"] == true);
        (0..50).for_each(|_| assert_eq!(served.step(lock.clone()), json!([{ "won": true }])));
    }
    assert_eq!(served.notes(), [0, 1, 2]);
}

#[test]
fn the_last_row_id_is_refused_where_it_could_be_another_requests() {
    let served = app("sqlite://db.sqlite3", "").serve();
    let next = json!({ "execute": "INSERT INTO notes (id) VALUES (last_insert_rowid() + 1)" });
    assert_contains!(served.step(next.clone())["error"], "use RETURNING");
    assert_eq!(served.step(json!({ "transaction": [insert(1), next] })), json!([1, 1]));
}

#[test]
fn nothing_is_lost_when_the_host_itself_reads_a_databases_files() {
    let Some(()) = program("sqlite3") else { return };
    let layers = "dirs.'/data' = 'data'\n[[middleware]]\nuse = 'static'\ndir = 'data'";
    let served = app("sqlite://data/db.sqlite3", layers).with("data/made", "").serve();
    let file = served.app.path("data/db.sqlite3");
    for round in 0..2 {
        served.step(insert(3 * round));
        for name in ["db.sqlite3", "db.sqlite3-shm", "db.sqlite3-wal"] {
            match round {
                0 => assert!(served.step(json!({ "read": format!("/data/{name}") })).is_u64()),
                _ => assert_eq!(served.get(&format!("/{name}")).status, 200),
            }
        }
        // If it takes itself for the last connection, it deletes the log as it closes.
        sqlite3(&file, "SELECT count(*) FROM notes");
        served.step(insert(3 * round + 1));
        served.step(insert(3 * round + 2));
        assert_eq!(sqlite3(&file, "SELECT count(*) FROM notes"), format!("{}\n", 3 * round + 3));
    }

    let _open = served.begin(&steps!("/do", "begin", insert(9), { "read": "/data/db.sqlite3-shm" }, { "say": "inside" }, "hold"));
    served.await_log("inside", 1);
    let other = Finished::from(
        Command::new("sqlite3").arg(&file).arg("INSERT INTO notes (id) VALUES (10)"),
    );
    assert_contains!(other.stderr, "database is locked");
}
