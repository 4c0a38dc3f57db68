//! The `wrack` command, used as a person would.

use std::fs::File;
use std::io::BufRead;
use std::net::TcpListener;

use serde_json::{Value, json};

use crate::support::components::{probe, repository, saying};
use crate::support::{App, Finished, Load, SHARED_TARGET, cargo_turn};

#[test]
fn serve_builds_the_hello_example_and_prints_its_url_and_routes() {
    let _turn = cargo_turn();
    let example = repository().join("examples/hello");
    let mut served = App::empty().serve_with(&[], &[example.to_str().unwrap(), "--state", "state"]);
    assert_eq!((&mut served.stdout).lines().next().unwrap().unwrap(), "  ANY  /  -> hello");
    let reply = served.get("/");
    assert_eq!(reply.json(), json!({ "message": "Hello, world!" }));
    assert_eq!(reply.header("content-type"), Some("application/json"));
}

#[test]
fn building_a_served_crate_again_changes_the_answer_with_no_failed_request() {
    let _turn = cargo_turn();
    let sdk = repository().join("guest-sdk");
    let manifest = format!(
        "package = {{ name = 'my-app', edition = '2024' }}\nlib.crate-type = ['cdylib']\n\
         dependencies.wrack-sdk.path = {sdk:?}\n[workspace]"
    );
    let source = |answer: &str| format!("wrack_sdk::handler!(|_: &_| {answer});");
    let app = App::empty()
        .with("Cargo.toml", &manifest)
        .with_locked_versions()
        .with("src/lib.rs", source(r#""one""#));
    let served = app.serve_with(SHARED_TARGET, &[]);
    let build = || Finished::from(&mut served.app.command(SHARED_TARGET, &["build"]));
    let load = Load::start(&served, "/");

    served.app.write("src/lib.rs", source("oops"));
    assert_contains!(build().failure(), "cannot find value `oops`", "error: cannot build");
    served.app.write("src/lib.rs", source(r#""two""#));
    assert!(build().success().ends_with("/my_app.wasm\n"));
    served.await_answer("/", "two");
    assert_eq!(load.finish(), ["one", "two"]);

    served.app.write("Cargo.toml", manifest.replace("cdylib", "lib"));
    assert_contains!(build().failure(), "add `crate-type = [\"cdylib\"]`");
}

#[test]
fn serve_takes_a_manifest_its_folder_a_folder_of_components_or_one_component() {
    for (path, url) in [
        ("a/wrack.toml", "/m"),
        ("a", "/m"),
        ("b", "/two"),
        ("b/two.wasm", "/"),
        ("c/my app (1).wasm", "/"),
    ] {
        let app = App::empty()
            .with(
                "a/wrack.toml",
                "handlers.m.component = '../b/two.wasm'\nroutes = [{ path = '/m', handler = 'm' }]",
            )
            .with("b/two.wasm", saying("found"))
            .with("c/my app (1).wasm", saying("found"));
        assert_eq!(app.serve_with(&[], &[path]).get(url).text(), "found", "{path}");
    }
}

#[test]
fn a_port_in_use_or_a_bad_address_is_one_line() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let app = App::new(&format!("listen = '{address}'"));
    assert_contains!(app.run(&["serve"]).error(), address, "in use", "another port");
    assert_contains!(app.run(&["serve", "--listen", "127.0.0.1"]).error(), "HOST:PORT");
}

#[test]
fn a_missing_file_is_one_line() {
    let app = App::new("listen = 0\nhandlers.a.component = 'a.wasm'");
    assert_contains!(app.run(&["serve"]).error(), "cannot read a.wasm", "No such file");
    assert_contains!(app.run(&["serve", "b.wasm"]).error(), "cannot read b.wasm");
    assert_contains!(app.run(&["build"]).error(), "nothing to build");
    assert_contains!(App::new("handlers.a.crate = 'a'").run(&["build"]).error(), "a/Cargo.toml");
    assert_contains!(App::empty().run(&["serve"]).error(), "no wrack.toml");
}

#[test]
fn routes_lists_every_route_without_loading_a_component() {
    let app = App::new(
        "handlers_dir = 'h'
         handlers = { api.component = 'missing.wasm', old = {} }
         routes = [
             { path = '/books/{id:int}', host = '*.a.com', methods = ['get', 'PUT'], handler = 'api' },
             { path = '/', exact = true, handler = ['blog', 'old'] },
         ]",
    );
    assert_eq!(
        app.with("h/blog.wasm", "").run(&["routes"]).success(),
        "  GET,PUT  *.a.com/books/{id:int}  -> api\n\
        \x20 ANY      / (exact)               -> blog, old\n\
        \x20 ANY      /blog                   -> blog\n"
    );
}

#[test]
fn check_reports_on_each_handler() {
    let report = App::single(saying("hi"), "[handlers.spare]").run(&["check"]).success();
    assert_contains!(report, "app: ok", "spare: waits for a deploy, but no route leads to it");
}

#[test]
fn call_takes_curls_flags() {
    let app = App::single(probe(), "").with("body.json", "{}\n");
    let echo = |finished: Finished| serde_json::from_str::<Value>(&finished.success()).unwrap();

    let form = echo(app.run(&["call", "a b?c", "-d", "x=1", "-d", "y=2", "-H", "Host: a.com"]));
    let seen = ["method", "authority", "path", "query", "body"].map(|key| &form[key]);
    assert_eq!(seen, ["POST", "a.com", "/a%20b", "c", "x=1&y=2"]);
    assert_eq!(form["headers"][1], json!(["content-type", "application/x-www-form-urlencoded"]));

    let mut command =
        app.command(&[], &["call", "https://b.com/", "-XPUT", "-d", "@body.json", "-d@-"]);
    let files = echo(command.stdin(File::open(app.path("body.json")).unwrap()).into());
    assert_eq!(["method", "scheme", "body"].map(|key| &files[key]), ["PUT", "https", "{}\n&{}\n"]);

    let crashed = app.run(&["call", "/panic", "-i", "--fail"]);
    assert!(crashed.stdout.starts_with("HTTP/1.1 500 Internal Server Error\n"));
    assert_contains!(crashed.failure(), "the secret detail", "error: the answer was 500");
}

#[test]
fn git_is_given_no_database_state_or_secret() {
    let Some(()) = crate::support::program("git") else { return };
    let added = |app: &App, folder: &str| {
        let mut git = std::process::Command::new("sh");
        git.args(["-c", "git init -q && git add -A && git ls-files"]).current_dir(app.path(folder));
        crate::support::Finished::from(&mut git).success()
    };
    let app = App::empty();
    app.run(&["new", "shop"]).success();
    app.write("shop/wrack.toml", "[databases.main]\n[databases.other]\nurl = 'sqlite://other.db'");
    app.run(&["db", "create", "--app", "shop"]).success();
    for file in
        [".env.production", "db/main.sqlite3-wal", "backup.sqlite3", "db/migrations/1_a.sql"]
    {
        app.write(&format!("shop/{file}"), "");
    }
    let files = added(&app, "shop");
    let is_private =
        |file: &&str| [".env", ".sqlite3", ".db"].iter().any(|part| file.contains(part));
    assert_eq!(files.lines().find(is_private), None);
    assert_contains!(files, "db/migrations/1_a.sql");

    let without_gitignore = App::single(saying("hi"), "").serve().kill();
    assert_eq!(added(&without_gitignore, ""), "app.wasm\nwrack.toml\n");
}

#[test]
fn a_build_script_and_its_children_end_with_the_command() {
    let script = "sh -c 'trap \"touch ended; exit\" TERM; touch started; sleep 600 & wait'; true";
    for command in [&["build"][..], &["serve", "--listen", "0"]] {
        let app =
            App::new(&format!("handlers.app = {{ component = 'app.wasm', build = {script:?} }}"));
        let mut wrack = app.command(&["setsid"], command).spawn().unwrap();
        crate::support::eventually("the script", || app.path("started").exists());
        rustix::process::kill_process(
            rustix::process::Pid::from_child(&wrack),
            rustix::process::Signal::TERM,
        )
        .unwrap();
        wrack.wait().unwrap();
        crate::support::eventually("the script's end", || app.path("ended").exists());
    }
}
