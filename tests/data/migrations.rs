//! Numbered SQL files: their order, their failures, and the lock around them.

use std::thread;

use serde_json::{Value, json};

use super::{MEMORY, app};
use crate::support::App;

on_both_engines![
    they_apply_in_order_and_can_be_undone,
    a_failed_one_leaves_the_schema_as_it_was_and_names_its_line,
    processes_that_race_apply_each_once,
    files_load_as_windows_editors_save_them,
];

fn states(app: &App) -> Vec<String> {
    let status: Value =
        serde_json::from_str(&app.run(&["db", "status", "--json"]).success()).unwrap();
    status["main"]
        .as_array()
        .unwrap()
        .iter()
        .map(|m| format!("{} {}", m["number"], m["state"].as_str().unwrap()))
        .collect()
}

fn they_apply_in_order_and_can_be_undone(url: &str) {
    let app = app(url, "--- migrate_at_start = false")
        .with("migrations/9_nine.up.sql", "INSERT INTO notes (id) VALUES (9)")
        .with("migrations/9_nine.down.sql", "DELETE FROM notes")
        .with("migrations/10_ten.up.sql", "UPDATE notes SET id = 10")
        .with("migrations/10_ten.down.sql", "UPDATE notes SET id = 9")
        .with("migrations/README.md", "not a migration");
    let served = app.clone().serve();
    assert_eq!(states(&app), ["1 pending", "9 pending", "10 pending"]);

    assert_eq!(
        app.run(&["db", "migrate"]).success(),
        "main: applied 1 notes\nmain: applied 9 nine\nmain: applied 10 ten\n"
    );
    assert_eq!(served.notes(), [10]);
    assert_contains!(
        app.run(&["db", "rollback", "--steps", "3"]).error(),
        "1 notes has no `down` file"
    );
    assert_eq!(app.run(&["db", "rollback"]).success(), "main: undid 10 ten\n");
    assert_eq!(served.notes(), [9]);

    app.write("migrations/9_nine.up.sql", "SELECT 1");
    std::fs::remove_file(app.path("migrations/1_notes.sql")).unwrap();
    assert_eq!(states(&app), ["1 missing", "9 edited", "10 pending"]);
}

fn a_failed_one_leaves_the_schema_as_it_was_and_names_its_line(url: &str) {
    let good = "CREATE TABLE tags (note BIGINT REFERENCES notes (id));\n-- a; comment\n";
    let app = app(url, "");
    for (bad, expected) in [
        ("INSERT INTO\n  nowhere VALUES (1);", "2_tags.sql:3: "),
        ("COMMIT;", "2_tags.sql:3: the file runs in a transaction already"),
        ("SELECT 'never closed", "2_tags.sql:3: "),
        ("INSERT INTO tags VALUES (404)", "2_tags.sql"),
    ] {
        app.write("migrations/2_tags.sql", [good, bad].concat());
        assert_contains!(app.run(&["serve", "--listen", "127.0.0.1:0"]).failure(), expected);
        assert_eq!(states(&app), ["1 applied", "2 pending"]);
    }
    app.write("migrations/2_tags.sql", good);
    assert_eq!(app.serve().sql("SELECT * FROM tags"), json!([]));
}

fn processes_that_race_apply_each_once(url: &str) {
    let app = app(url, "");
    (2..12).for_each(|n| {
        app.write(
            &format!("migrations/{n}_row.sql"),
            format!("INSERT INTO notes (id) VALUES ({n})"),
        )
    });
    let said: String = thread::scope(|scope| {
        let racers: Vec<_> =
            (0..4).map(|_| scope.spawn(|| app.run(&["db", "migrate"]).success())).collect();
        racers.into_iter().map(|racer| racer.join().unwrap()).collect()
    });
    assert_eq!(said.matches("applied").count(), 11, "{said}");
}

fn files_load_as_windows_editors_save_them(url: &str) {
    let utf16 = |text: &str| {
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()
    };
    let app = app("${THE_URL}", "--- seeds = 'seeds.sql'\nseed_at_first_start = true")
        .with(".env", utf16(&format!("THE_URL={url}\r\n")))
        .with(
            "migrations/2_one.SQL",
            "\u{feff}-- one\r\nINSERT INTO notes VALUES (1, 'a\r\nb');\r\n",
        )
        .with("seeds.sql", utf16("INSERT INTO notes VALUES (2, 'é');\r\n"));
    let app = app
        .serve()
        .kill()
        .with("migrations/2_one.SQL", "-- one\nINSERT INTO notes VALUES (1, 'a\nb');");
    assert_eq!(states(&app), ["1 applied", "2 applied"]);
    assert_eq!(
        app.serve().sql("SELECT text FROM notes ORDER BY id"),
        json!([{ "text": "a\nb" }, { "text": "é" }])
    );
}

#[test]
fn rebuilding_a_table_does_not_cascade_to_its_children() {
    let children = "CREATE TABLE tags (note BIGINT REFERENCES notes (id) ON DELETE CASCADE);
        INSERT INTO notes (id) VALUES (1); INSERT INTO tags VALUES (1)";
    let rebuild = "CREATE TABLE new (id BIGINT PRIMARY KEY); INSERT INTO new SELECT id FROM notes;
        DROP TABLE notes; ALTER TABLE new RENAME TO notes";
    let served = app(MEMORY, "")
        .with("migrations/2_a.sql", children)
        .with("migrations/3_b.sql", rebuild)
        .serve();
    assert_eq!(served.sql("SELECT * FROM tags"), json!([{ "note": 1 }]));
    assert_eq!(served.sql("INSERT INTO tags VALUES (2)")["kind"], "ForeignKeyViolation");
}

#[test]
fn a_misnamed_file_is_found_by_a_check_that_touches_no_database() {
    for (file, expected) in [
        ("tags.sql", "tags.sql: name a migration like"),
        ("2_tags.dwon.sql", "name a migration like"),
        ("01_other.sql", "the same number as"),
        ("2_tags.postgres.sql", "no `up` file for sqlite"),
    ] {
        let app = app("sqlite://db.sqlite3", "").with(&format!("migrations/{file}"), "");
        assert_contains!(app.run(&["check"]).error(), expected);
        assert!(!app.path("db.sqlite3").exists());
    }
}
