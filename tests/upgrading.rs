//! `wrack upgrade`, and the commands that work where an app's secrets are not set.

use std::fs;
use std::process::Command;

use crate::dev::scaffold_from;
use crate::support::components::{repository, saying};
use crate::support::{App, Finished, program};

const LIB: &str = "vendor/wrack-sdk/src/lib.rs";
const NOTE: &str = "`wrack upgrade` replaces it";

/// A new app whose build runs no cargo.
fn new_app() -> App {
    let manifest = "[handlers.app]\ncomponent = 'app.wasm'\nbuild = 'true'";
    scaffold_from("api", "shop").with("wrack.toml", manifest).with("app.wasm", saying("hi"))
}

fn read(app: &App, file: &str) -> String {
    fs::read_to_string(app.path(file)).unwrap()
}

#[test]
fn the_first_releases_copy_is_noticed_and_replaced() {
    let Some(()) = program("sha256sum").and(program("git")) else { return };
    let app = new_app();
    assert!(!app.run(&["build"]).stderr.contains(NOTE));
    let new = read(&app, "vendor/wrack.sum");
    fs::remove_dir_all(app.path("vendor")).unwrap();
    // As the release's `wrack new` wrote them, with no checksums.
    for file in ["lib.rs", "kv.rs", "fetch/wasi.rs"] {
        let mut git = Command::new("git");
        git.arg("show").arg(format!("1799d37:guest-sdk/src/{file}")).current_dir(repository());
        app.write(&format!("vendor/wrack-sdk/src/{file}"), Finished::from(&mut git).success());
    }
    assert_contains!(app.run(&["build"]).stderr, NOTE);
    assert_contains!(app.run(&["upgrade"]).success(), "are now");
    assert_eq!(read(&app, "vendor/wrack.sum"), new);
    let mut check = Command::new("sha256sum");
    Finished::from(
        check.args(["--check", "--strict", "wrack.sum"]).current_dir(app.path("vendor")),
    )
    .success();
    assert_contains!(app.run(&["upgrade"]).success(), "are already");
    assert!(!app.run(&["build"]).stderr.contains(NOTE));
}

#[test]
fn an_edit_stops_it_and_other_line_ends_do_not() {
    let app = new_app();
    let original = read(&app, LIB);
    let sums = read(&app, "vendor/wrack.sum");
    let empty = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";
    let older = format!("{sums}{empty}  wrack-sdk/src/gone.rs\n").replace('\n', "\r\n");
    let app = app
        .with("vendor/wrack.sum", &older)
        .with("vendor/wrack-sdk/src/gone.rs", "")
        .with("vendor/wrack-sdk/NOTES", "mine");

    app.write(LIB, original.clone() + "// mine\n");
    assert_contains!(app.run(&["upgrade"]).error(), "nothing was changed", LIB, "--force");
    assert!(
        read(&app, LIB).ends_with("// mine\n") && app.path("vendor/wrack-sdk/src/gone.rs").exists()
    );

    app.write(LIB, format!("\u{feff}{}", original.replace('\n', "\r\n")));
    app.run(&["upgrade"]).success();
    assert!(!app.path("vendor/wrack-sdk/src/gone.rs").exists());
    assert_eq!(
        [read(&app, "vendor/wrack.sum"), read(&app, "vendor/wrack-sdk/NOTES")],
        [&*sums, "mine"]
    );

    for (changed, problem) in [
        (sums.replacen("wrack 0.", "wrack 99.", 1), "is from Wrack 99."),
        (format!("{sums}{empty}  ../wrack.toml\n"), "wrack.sum is damaged"),
    ] {
        app.write("vendor/wrack.sum", changed);
        app.write(LIB, "mine");
        assert_contains!(app.run(&["upgrade"]).error(), problem);
        app.run(&["upgrade", "--force"]).success();
        assert!(read(&app, LIB) == original && app.path("wrack.toml").exists());
    }
    assert_contains!(
        App::single(saying("hi"), "").run(&["upgrade"]).error(),
        "has no vendor/wrack-sdk"
    );
}

#[test]
fn build_pack_and_routes_need_no_secret() {
    let app = App::single(
        saying("hi"),
        "build = 'cp app.wasm ${COPY}'\ntimeout = '${UNSET_TIME}'\nenv = { KEY = '${UNSET_KEY}' }\ndatabases = 'main'\n\
         [databases.main]\nurl = '${DERIVED}'\n\
         [[middleware]]\nuse = 'jwt-auth'\npath = '/'\nsecret = '${UNSET_SECRET}'",
    )
    .with(".env", "COPY=copy.wasm\nDERIVED=postgres://app:${UNSET_PASSWORD}@db/app");
    assert_eq!(app.run(&["routes"]).success(), "  ANY  /  -> app  through jwt-auth\n");
    app.run(&["build"]).success();
    assert!(app.path("copy.wasm").exists());
    app.run(&["pack", "-o", "app.wrack"]).success();
    assert_contains!(app.run(&["check"]).error(), "is not set");

    app.write(".env", "");
    assert_contains!(app.run(&["build"]).error(), "the variable COPY is not set");
}
