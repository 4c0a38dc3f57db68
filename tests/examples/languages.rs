//! `examples/python` and `examples/javascript`, and the commands that other languages need.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use serde_json::json;

use crate::support::components::{keeper, repository, saying};
use crate::support::{App, program};

/// A copy of an example's files, with the WIT as `wrack wit` writes it. The tools that its build
/// installs are kept in the target folder.
fn example(name: &str, files: &[&str], tools: &str) -> App {
    let app = App::empty();
    let folder = repository().join("examples").join(name);
    for file in files.iter().chain(&["wrack.toml", "build.sh", "wit/world.wit"]) {
        app.write(file, fs::read(folder.join(file)).unwrap());
    }
    app.run(&["wit", "wit/deps/wrack"]).success();
    let kept = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    fs::create_dir_all(&kept).unwrap();
    for file in ["build.sh", "package.json"].into_iter().filter(|file| folder.join(file).exists()) {
        fs::copy(folder.join(file), kept.join(file)).unwrap();
    }
    if !kept.join(tools).exists() {
        // This installs the tools, and then fails for lack of sources.
        std::process::Command::new("sh").arg("build.sh").current_dir(&kept).output().unwrap();
    }
    symlink(kept.join(tools), app.path(tools)).unwrap();
    app
}

#[test]
fn the_python_example_keeps_notes_in_sql() {
    let Some(()) = program("python3") else { return };
    let served = example("python", &["app.py", "db/migrations/001_notes.up.sql"], ".venv").serve();
    assert_eq!(
        ["é", "é", " "].map(|text| served.request("POST", "/notes", &[], text).status),
        [201, 409, 422]
    );
    assert_eq!(served.get("/notes").json(), json!({ "notes": [{ "id": 1, "text": "é" }] }));
}

#[test]
fn the_javascript_example_counts_in_the_key_value_store() {
    let Some(()) = program("npm") else { return };
    let served = example("javascript", &["app.js", "package.json"], "node_modules").serve();
    served.get("/?name=%C3%A9").json();
    assert_eq!(served.get("/?name=%C3%A9").json(), json!({ "message": "Hello, é!", "visits": 2 }));
    assert_eq!(served.get("/?name=%00").status, 422);
}

#[test]
fn a_build_command_runs_when_its_sources_change_and_only_then() {
    let build = "build = 'echo >> runs; cp src/source app.wasm'\nwatch = ['src']";
    let app = App::single("", build).with("src/source", saying("one"));
    fs::remove_file(app.path("app.wasm")).unwrap();
    let runs = || fs::read(app.path("runs")).unwrap().len();
    assert_eq!([(); 2].map(|()| app.run(&["call", "/"]).success()), ["one", "one"]);
    assert_eq!(runs(), 1);

    let dev = app.clone().start(&[], "dev", &[]);
    app.write("src/.source.swp", "");
    app.write("src/node_modules/a", "");
    assert_eq!((dev.get("/").text(), runs()), ("one", 2));
    app.write("src/source", saying("three"));
    assert_eq!((dev.get("/").text(), runs()), ("three", 3));

    fs::remove_file(app.path("src/source")).unwrap();
    assert_contains!(dev.get("/").text(), "app does not build", "src/source");
    app.write("src/source", saying("four"));
    assert_eq!(dev.get("/").text(), "four");
}

#[test]
fn inspect_shows_the_grants_that_a_component_needs() {
    let app = App::empty()
        .with("app.wasm", keeper())
        .with("text.wasm", "text")
        .with("wit/log.wit", "package mine:log;");
    let shown = app.run(&["inspect", "app.wasm"]).success();
    assert_contains!(
        shown,
        "is a Wrack handler",
        "\n  wrack:http/sql@0.1.0\n",
        "\n  kv = true\n",
        "\n  allow_hosts\n"
    );
    let outline: serde_json::Value =
        serde_json::from_str(&app.run(&["inspect", "app.wasm", "--json"]).success()).unwrap();
    assert_eq!(
        (&outline["interface"], outline["required_grants"].as_array().unwrap().len()),
        (&json!("wrack"), 5)
    );
    assert_contains!(app.run(&["inspect", "text.wasm"]).error(), "it is not WebAssembly");
    assert_contains!(app.run(&["wit"]).error(), "log.wit is not one of Wrack's");
}
