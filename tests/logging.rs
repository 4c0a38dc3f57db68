//! The host's own log: its level, its format and its file.

use std::fs;

use serde_json::{Value, json};

use crate::support::{App, Served, eventually};

fn await_in_file(served: &Served, file: &str, text: &str) -> String {
    let read = || fs::read_to_string(served.app.path(file)).unwrap_or_default();
    eventually(text, || read().contains(text));
    read()
}

#[test]
fn a_handler_logs_with_a_level_and_fields_that_stay_text() {
    let served = App::probe("request", "max_log = '1KiB'").serve();
    served.request("POST", "/log?7", &[], "a\"\nERROR b");
    served.request("POST", "/log?8", &[], "x".repeat(2000));
    let log = served.settled_log();
    assert_contains!(
        log,
        r"WARN order 7\nplaced handler=app request_id=",
        r#" fields={"items":"3","note":"a\"\\nERROR b"}"#,
        "over `max_log`"
    );
    assert!(!log.contains("too fine") && !log.contains("order 8"));
}

#[test]
fn json_goes_to_a_file_whose_folder_is_made_at_the_level_asked_for() {
    let served =
        App::probe("request", "[log]\nlevel = 'debug'\nformat = 'json'\nfile = 'var/log/wrack'")
            .serve();
    served.request("POST", "/log?7", &[], "é");
    let crash = served.get("/trap");
    let log = await_in_file(&served, "var/log/wrack", crash.failed_with(500));

    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(
        Vec::from_iter(lines.iter().map(|line| &line["level"])),
        ["info", "debug", "warn", "error"]
    );
    assert_eq!(
        (&lines[2]["handler"], &lines[2]["fields"]),
        (&json!("app"), &json!({ "items": "3", "note": "é" }))
    );
    assert_eq!((&lines[3]["status"], served.log()), (&json!(500), String::new()));
}

#[test]
fn the_file_rotates_by_size_and_comes_back_if_it_is_moved() {
    let served =
        App::probe("request", "[log]\nfile = 'log/wrack'\nrotate = '1KiB'\nkeep = 2").serve();
    (0..60).for_each(|n| drop(served.get(&format!("/log?{n}"))));
    await_in_file(&served, "log/wrack", "order 59");
    let sizes = served
        .app
        .path("log")
        .read_dir()
        .unwrap()
        .map(|file| file.unwrap().metadata().unwrap().len());
    assert_eq!(Vec::from_iter(sizes.map(|size| size <= 1024)), [true; 3]);

    fs::rename(served.app.path("log"), served.app.path("moved")).unwrap();
    served.get("/log?after");
    await_in_file(&served, "log/wrack", "order after");
}

#[test]
fn a_log_that_cannot_be_opened_stops_the_start() {
    for table in ["[log]", "[[middleware]]\nuse = 'access-log'"] {
        let app = App::new(&format!("listen = 0\n{table}\nfile = 'wrack.toml/log'"));
        assert_contains!(app.run(&["serve"]).error(), "cannot write the log wrack.toml/log");
    }
}
