//! Each migration runs once and only its `up` half, whatever it does to the database around it.

use serde_json::json;

use super::{MEMORY, app};
use crate::support::{App, Postgres};

on_both_engines![
    only_the_up_half_runs_and_the_down_half_undoes_it,
    seeds_cannot_change_the_ledger_or_lose_their_second_half
];

fn migrating(url: &str, files: &[&str]) -> App {
    let app = App::new(&format!("[databases.main]\nurl = '{url}'\nmigrations = 'db'"));
    files.iter().zip(1..).fold(app, |app, (sql, n)| app.with(&format!("db/{n}_step{n}.sql"), sql))
}

const TIMES_100: &str = "UPDATE shop.prices SET cents = cents * 100";
const PRICES: &str = "CREATE TABLE shop.prices AS SELECT 5 AS cents";

#[test]
fn nothing_that_a_migration_does_to_schemas_has_another_run_twice() {
    let Some(server) = Postgres::shared() else { return };
    for change in [
        "CREATE SCHEMA shop; SET search_path = shop, public",
        "CREATE SCHEMA shop; SELECT set_config('search_path', '', false)",
        "CREATE SCHEMA shop; CREATE SCHEMA app",
        "CREATE SCHEMA shop; ALTER DATABASE {database} SET search_path = shop",
        "CREATE SCHEMA shop; ALTER ROLE app IN DATABASE {database} SET search_path = shop, public",
        "CREATE SCHEMA shop; ALTER TABLE wrack_migrations SET SCHEMA shop",
        "CREATE SCHEMA shop; CREATE TEMP TABLE wrack_migrations (number int)",
        "CREATE SCHEMA shop; DROP SCHEMA public CASCADE",
        "ALTER SCHEMA public RENAME TO shop",
        "ALTER SCHEMA public RENAME TO shop; CREATE SCHEMA public",
    ] {
        let url = server.database();
        let change = change.replace("{database}", url.rsplit('/').next().unwrap());
        let app = migrating(&url, &["SELECT 1", &format!("{change}; {PRICES}"), TIMES_100]);
        assert_eq!(app.run(&["db", "migrate"]).success().lines().count(), 3, "{change}");
        assert_eq!(
            app.run(&["db", "migrate"]).success(),
            "main: no migration is pending\n",
            "{change}"
        );
        let facts = "SELECT cents, schemaname FROM shop.prices, pg_tables WHERE tablename = 'wrack_migrations'";
        assert_eq!(server.ask_in(&url, facts), "500|public", "{change}");
    }
}

#[test]
fn a_ledger_off_the_path_is_found_after_an_edit_and_a_copy_of_one_is_no_obstacle() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let first = format!(
        "CREATE SCHEMA shop; ALTER DATABASE {} SET search_path = shop; {PRICES}",
        url.rsplit('/').next().unwrap()
    );
    let app = migrating(&url, &[&first, TIMES_100]);
    app.run(&["db", "migrate"]).success();
    app.write("db/1_step1.sql", "-- Nothing more to do.");
    assert_eq!(app.run(&["db", "migrate"]).success(), "main: no migration is pending\n");

    let url = server.database();
    let app = migrating(&url, &["SELECT 1"]);
    app.run(&["db", "migrate"]).success();
    server.ask_in(
        &url,
        "CREATE SCHEMA old; CREATE TABLE old.wrack_migrations AS TABLE wrack_migrations",
    );
    assert_eq!(app.run(&["db", "migrate"]).success(), "main: no migration is pending\n");
}

fn seeds_cannot_change_the_ledger_or_lose_their_second_half(url: &str) {
    let app = app(url, "--- seeds = 'seeds.sql'");
    app.run(&["db", "migrate"]).success();
    let dumped =
        "INSERT INTO wrack_migrations (number, name, checksum) VALUES (1, 'a', 'b'), (2, 'c', 'd')";
    for seeds in ["DELETE FROM wrack_migrations", dumped] {
        app.write("seeds.sql", seeds);
        app.run(&["db", "seed"]).success();
        assert_eq!(
            app.run(&["db", "console", "SELECT name FROM wrack_migrations"]).success(),
            "name\nnotes\n"
        );
    }
    app.write("seeds.sql", "SELECT 1;\n-- Down migration\nINSERT INTO notes (id) VALUES (1);");
    assert_contains!(app.run(&["db", "seed"]).error(), "seeds.sql:2: seeds have no `down` half");
}

#[test]
fn a_ledger_that_has_split_stops_every_migration() {
    let Some(server) = Postgres::shared() else { return };
    for options in ["", "?options=-csearch_path%3Dpublic"] {
        let url = server.database();
        let app = migrating(
            &format!("{url}{options}"),
            &[&format!("CREATE SCHEMA shop; {PRICES}"), TIMES_100],
        );
        app.run(&["db", "migrate"]).success();
        // As the first release left it.
        let split =
            "CREATE TABLE shop.wrack_migrations AS SELECT * FROM wrack_migrations WHERE number = 2;
            DELETE FROM public.wrack_migrations WHERE number = 2";
        server.ask_in(&url, split);
        for task in ["migrate", "status", "rollback"] {
            assert_contains!(
                app.run(&["db", task]).error(),
                "(public.wrack_migrations, shop.wrack_migrations)"
            );
        }
        assert_eq!(server.ask_in(&url, "SELECT cents FROM shop.prices"), "500");
    }
}

#[test]
fn apps_that_have_a_schema_each_have_a_ledger_each() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    server.ask_in(&url, "CREATE SCHEMA one; CREATE SCHEMA two");
    let apps = [("", "a"), ("one", "b"), ("two,public", "b")].map(|(path, table)| {
        let options = if path.is_empty() {
            String::new()
        } else {
            format!("?options=-csearch_path%3D{path}")
        };
        let app = App::new(&format!("[databases.main]\nurl = '{url}{options}'\nmigrations = 'db'"));
        app.with(&format!("db/1_{table}.sql"), format!("CREATE TABLE {table} ()"))
    });
    for expected in ["main: applied 1", "no migration is pending"] {
        for app in &apps {
            assert_contains!(app.run(&["db", "migrate"]).success(), expected);
        }
    }
}

#[test]
fn a_dump_of_a_migrated_database_can_be_the_first_migration() {
    let Some(server) = Postgres::shared() else { return };
    let source = server.database();
    migrating(&source, &["CREATE TABLE tags (name text)", "SELECT 2"])
        .run(&["db", "migrate"])
        .success();
    for flags in [&["--schema-only"][..], &[]] {
        let url = server.database();
        let app = app(&url, "--- seeds = 'seeds.sql'\nseed_at_first_start = true")
            .with("migrations/1_notes.sql", server.dump(&source, flags))
            .with("migrations/2_more.sql", "CREATE TABLE more (n int)")
            .with("seeds.sql", "INSERT INTO tags VALUES ('seeded')");
        drop(app.serve().kill().serve());
        assert_eq!(server.ask_in(&url, "SELECT name FROM tags LEFT JOIN more ON true"), "seeded");
        assert_eq!(
            server.ask_in(&url, "SELECT name FROM wrack_migrations ORDER BY number"),
            "notes\nmore"
        );
    }
}

fn only_the_up_half_runs_and_the_down_half_undoes_it(url: &str) {
    let app = migrating(
        url,
        &[
            "-- +goose Up\r\nCREATE TABLE users (id int);\r\n-- +goose Down\r\nDROP TABLE users;\r\n",
        ],
    );
    let count = || app.run(&["db", "console", "SELECT count(*) AS n FROM users"]);
    app.run(&["db", "migrate"]).success();
    assert_eq!(count().success(), "n\n0\n");

    for (marker, expected) in [("-- +goose Dwon", "does not know"), ("-- DOWN", "-- migrate:down")]
    {
        app.write(
            "db/2_more.sql",
            format!("INSERT INTO users VALUES (1);\n{marker}\nDROP TABLE users;"),
        );
        assert_contains!(app.run(&["db", "migrate"]).error(), "2_more.sql:2: ", expected);
    }
    app.write(
        "db/2_more.sql",
        "INSERT INTO users VALUES (1);\n-- migrate:down\nDELETE FROM users;",
    );
    app.write("db/2_more.down.sql", "SELECT 1");
    assert_contains!(app.run(&["db", "migrate"]).error(), "keep one");
    assert_eq!(count().success(), "n\n0\n");

    assert_eq!(app.run(&["db", "rollback"]).success(), "main: undid 1 step1\n");
    assert_contains!(count().error(), "users");
}

#[test]
fn what_a_migration_sets_on_its_connection_reaches_no_handler() {
    let settings = "CREATE TABLE sizes (n CHECK (n > 0)); PRAGMA ignore_check_constraints = ON;
        PRAGMA case_sensitive_like = ON; CREATE TEMP TABLE notes AS SELECT 7 AS id; PRAGMA query_only = ON";
    for url in [MEMORY, "sqlite://db.sqlite3"] {
        let served = app(url, "--- pool = 1").with("migrations/2_sizes.sql", settings).serve();
        assert_eq!(served.sql("INSERT INTO sizes VALUES (0)")["kind"], "CheckViolation");
        assert_eq!(served.sql("SELECT 'a' LIKE 'A' AS n"), json!([{ "n": 1 }]));
        assert!(served.notes().is_empty());
    }
}

#[test]
fn a_migrated_file_is_whole_by_itself() {
    let exclusive = "PRAGMA locking_mode = EXCLUSIVE; CREATE TABLE first (n)";
    for _ in 0..5 {
        let app = migrating("sqlite://db.sqlite3", &[exclusive, "CREATE TABLE second (n)"]);
        app.run(&["db", "migrate"]).success();
        std::fs::copy(app.path("db.sqlite3"), app.path("copy.sqlite3")).unwrap();
        let copy = rusqlite::Connection::open(app.path("copy.sqlite3")).unwrap();
        copy.execute_batch("SELECT * FROM first, second").unwrap();
    }
}
