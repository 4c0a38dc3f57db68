//! `wrack new` and `wrack dev`.

use std::fs;
use std::process::Command;

use crate::support::components::{Tiny, probe, repository, saying};
use crate::support::{App, Browser, Finished, Reply, SHARED_TARGET, Served, cargo_turn};

/// Crates that share a target folder need different names.
fn scaffold(name: &str) -> App {
    scaffold_from("web", name)
}

pub(crate) fn scaffold_from(template: &str, name: &str) -> App {
    let made = App::empty();
    let app = App::empty();
    assert_contains!(made.run(&["new", name, "--template", template]).success(), "wrack dev");
    fs::rename(made.path(name), app.path("")).unwrap();
    app.with_locked_versions()
}

fn page(served: &Served, url: &str) -> Reply {
    served.request("GET", url, &["accept: text/html"], "")
}

fn builds(served: &Served, handler: &str) -> usize {
    served.log().matches(&format!("building {handler}\n")).count()
}

#[test]
fn a_new_app_runs_at_once_and_each_save_is_one_build_that_requests_wait_for() {
    let _turn = cargo_turn();
    let served = scaffold("first-app").start(SHARED_TARGET, "dev", &[]);
    assert_contains!(
        served.get("/").text(),
        "<h1>Hello from first-app</h1>",
        r#"action="/greetings""#
    );

    served.app.write("templates/index.html", "edited");
    assert_eq!(served.get("/").text(), "edited");
    // As an editor does it: a backup, and then a new file.
    fs::rename(served.app.path("src/lib.rs"), served.app.path("src/lib.rs~")).unwrap();
    served.app.write("src/lib.rs", r#"wrack_sdk::handler!(|_: &_| "saved");"#);
    assert_eq!(served.get("/").text(), "saved");

    for unrelated in ["notes.md", "src/.lib.rs.swp", "db/app.sqlite3"] {
        served.app.write(unrelated, "");
    }
    assert_eq!((served.get("/").text(), builds(&served, "first-app")), ("saved", 3));
}

#[test]
fn each_template_passes_its_own_test_and_runs_as_a_component() {
    let _turn = cargo_turn();
    for (template, url, text) in [
        ("web", "/greetings/you", "Hello, you!"),
        ("api", "/v1/books/2", "Middlemarch"),
        ("db", "/", "<h1>Notes"),
    ] {
        let app = scaffold_from(template, &format!("{template}-app"));
        let mut cargo = Command::new(SHARED_TARGET[0]);
        cargo.args(&SHARED_TARGET[1..]).args(["cargo", "test"]).current_dir(app.path(""));
        let tested = Finished::from(&mut cargo);
        assert!(!tested.stderr.contains("warning"), "{}", tested.stderr);
        assert_contains!(tested.success(), "1 passed; 0 failed");
        assert_contains!(
            Finished::from(&mut app.command(SHARED_TARGET, &["call", url])).success(),
            text
        );
    }
}

#[test]
fn only_the_handlers_that_a_file_belongs_to_are_rebuilt() {
    let _turn = cargo_turn();
    let package = |name: &str, rest: &str| {
        format!("package = {{ name = '{name}', edition = '2024' }}\n{rest}")
    };
    let handler = |name, more: &str| {
        let sdk = repository().join("guest-sdk");
        package(
            name,
            &format!("lib.crate-type = ['cdylib']\ndependencies.wrack-sdk.path = {sdk:?}\n{more}"),
        )
    };
    let manifest = "handlers = { left.crate = 'left', right.crate = 'right' }
                    routes = [{ path = '/left', handler = 'left' }, { path = '/right', handler = 'right' }]";
    let served = App::new(manifest)
        .with("Cargo.toml", "workspace = { members = ['left', 'right'], resolver = '3' }")
        .with_locked_versions()
        .with("left/Cargo.toml", handler("left", "dependencies.words.path = '../my words'"))
        .with("left/src/lib.rs", "wrack_sdk::handler!(|_: &_| words::WORD);")
        .with("right/Cargo.toml", handler("right", ""))
        .with("right/src/lib.rs", r#"wrack_sdk::handler!(|_: &_| "right");"#)
        .with("my words/Cargo.toml", package("words", ""))
        .with("my words/src/lib.rs", "broken from the start")
        .start(SHARED_TARGET, "dev", &[]);
    assert_contains!(served.get("/left").text(), "left does not build");

    for word in ["one", "two"] {
        served.app.write("my words/src/lib.rs", format!("pub const WORD: &str = {word:?};"));
        assert_eq!(served.get("/left").text(), word);
    }
    assert_eq!([builds(&served, "left"), builds(&served, "right")], [3, 1]);
}

#[test]
fn a_compiler_error_is_a_page_until_it_is_fixed_even_by_a_new_file() {
    let _turn = cargo_turn();
    let source = "mod words; // <script>\nwrack_sdk::handler!(|_: &_| words::WORD);";
    let served = scaffold("broken-app").with("src/lib.rs", source).start(SHARED_TARGET, "dev", &[]);
    let error = page(&served, "/");
    assert_eq!(error.status, 500);
    assert_contains!(
        error.text(),
        "broken-app does not build",
        "file not found for module",
        "// &lt;script&gt;",
        "reload.js"
    );

    served.app.write("src/words.rs", r#"pub const WORD: &str = "fixed";"#);
    assert_eq!(served.get("/").text(), "fixed");
}

#[test]
fn a_panic_and_a_bad_manifest_are_pages() {
    let served = App::single(probe(), "").start(&[], "dev", &[]);
    let panic = page(&served, "/panic");
    assert_eq!(
        (panic.status, panic.header("content-type")),
        (500, Some("text/html; charset=utf-8"))
    );
    assert_contains!(
        panic.text(),
        "in app",
        "the secret detail",
        "probe/src/lib.rs",
        "<pre>probe::fail_on_purpose\n"
    );
    assert_contains!(served.get("/panic").text(), "What it printed\n");
    assert_eq!(page(&served, "/count").text(), "1");
    assert_contains!(served.log(), "GET /panic 500 in ", "GET /count 200 in ");

    let manifest = fs::read(served.app.path("wrack.toml")).unwrap();
    served.app.write("wrack.toml", "lisen = 1");
    assert_contains!(page(&served, "/count").text(), "wrack.toml:1: unknown key");
    served.app.write("wrack.toml", manifest);
    assert_eq!(page(&served, "/count").text(), "1");
}

#[test]
fn the_limits_that_are_fixed_at_the_start_hold() {
    let served = App::probe("request", "[limits]\nstack = '64KiB'").start(&[], "dev", &[]);
    assert_eq!(served.get("/recurse?10").text(), "10");
    assert_contains!(served.get("/recurse?5000").text(), "overflowed its stack");
}

#[test]
fn an_open_tab_reloads_when_there_is_something_new() {
    // Each version's page asks the probe to log that a browser has shown it.
    let html = |version: &str| {
        let body = &format!("<img src='/probe/print?shown-{version}'>");
        let headers = &[("content-type", "text/html")];
        Tiny { headers, body, ..Tiny::OK }.build()
    };
    let others = "[handlers.probe]\ncomponent = 'probe.wasm'\n[[routes]]\npath = '/probe'\nhandler = 'probe'";
    let served =
        App::single(html("first"), others).with("probe.wasm", probe()).start(&[], "dev", &[]);
    let Some(_browser) = Browser::open(&format!("http://{}/", served.address)) else { return };
    served.await_log("shown-first", 1);
    served.app.write("app.wasm", html("second"));
    served.await_log("shown-second", 1);
    assert_eq!(served.log().matches("shown-first").count(), 1);
}

#[test]
fn new_refuses_a_bad_name_and_never_overwrites() {
    let app = App::empty().with("taken/app.wasm", saying("mine"));
    for (name, cause) in [
        ("taken", "already exists"),
        ("my app", "letters, digits"),
        ("1st", "starts with a letter"),
        ("std", "already uses"),
    ] {
        assert_contains!(app.run(&["new", name]).error(), cause);
    }
    assert_eq!(app.path("").read_dir().unwrap().count(), 1);
}

#[test]
fn a_new_app_has_its_own_sdk_with_the_same_dependencies() {
    let app = scaffold("own-sdk");
    let read = |path| fs::read_to_string(path).unwrap();
    let copy = read(app.path("vendor/wrack-sdk/Cargo.toml"));
    let workspace = read(repository().join("Cargo.toml"));
    let dependencies = |manifest: &str| -> Vec<String> {
        let table = manifest.split_once("[dependencies]\n").unwrap().1;
        let lines = table.lines().take_while(|line| !line.is_empty());
        lines.filter(|line| !line.starts_with('#')).map(Into::into).collect()
    };
    let own = read(repository().join("guest-sdk/Cargo.toml"));
    assert_eq!(dependencies(&copy).len(), dependencies(&own).len());
    for line in dependencies(&copy) {
        let required = line.replace(", optional = true", "");
        let plain = required.replace("{ version = ", "").replace(" }", "");
        assert!(
            own.contains(&line) || workspace.contains(&required) || workspace.contains(&plain),
            "{line}"
        );
    }
    assert!(!app.path("vendor/wrack-sdk/src").is_symlink() && app.path(".gitignore").exists());
}

#[test]
fn a_failure_is_shown_with_its_source_and_its_sql_and_becomes_a_native_test() {
    let _turn = cargo_turn();
    let app = scaffold_from("db", "failing-app");
    let source = |parsed: &str| {
        format!(
            "use wrack_sdk::prelude::*;
wrack_sdk::handler!(app);
fn app(r: &Request) -> Routing {{
    let notes: u32 = Database::new(\"main\").one(\"SELECT count(*) + ? FROM notes\", [41])?;
    r.get(\"health\", || Ok(\"ok\"))?;
    r.get(\"panic\", || Ok(pick(notes)))?;
    let page: u32 = r.query().parse(){parsed};
    r.root(|| Ok(format!(\"{{}}\", notes + page)))
}}
#[inline(never)]
fn pick(index: u32) -> &'static str {{
    [\"<b>\"][index as usize]
}}
#[test]
fn recorded() {{
    assert_eq!(wrack_sdk::test::Recording::read(\"saved.json\").replay(app).text(), \"42\");
}}"
        )
    };
    let served = app.with("src/lib.rs", source("?")).start(SHARED_TARGET, "dev", &[]);
    let failed = page(&served, "/?first");
    let id = failed.header("x-request-id").unwrap();
    assert_contains!(
        failed.text(),
        "GET /: invalid digit found in string\nat src/lib.rs:7:21",
        "&gt;    7 |     let page: u32 = r.query().parse()?;",
        "SELECT count(*) + ? FROM notes",
        "with 41",
        format!("wrack replay {id}")
    );
    assert_contains!(served.log(), "GET / 500 in ");
    let panicked = served.get("/panic");
    assert_contains!(
        panicked.text(),
        "index out of bounds",
        "Backtrace\nfailing_app::pick at ",
        "src/lib.rs:12\n"
    );

    assert_contains!(served.app.run(&["errors"]).success(), id);
    served.app.run(&["replay", id]).success();
    served.app.run(&["replay", id, "--save", "saved.json", "--no-component"]).success();
    assert_contains!(served.app.run(&["status"]).error(), "no host is running");

    let app = served.kill().with("src/lib.rs", source(".unwrap_or(1)"));
    let mut cargo = Command::new(SHARED_TARGET[0]);
    cargo.args(&SHARED_TARGET[1..]).args(["cargo", "test"]).current_dir(app.path(""));
    assert_contains!(Finished::from(&mut cargo).success(), "1 passed; 0 failed");
}
