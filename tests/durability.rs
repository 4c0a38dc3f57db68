//! What a host comes back with, after a restart or a crash.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::thread;
use std::time::Instant;

use crate::support::components::{padded, saying};
use crate::support::{App, Served};

on_both_stores![
    the_same_version_is_live_after_a_restart_unless_the_file_changed,
    a_file_that_broke_or_vanished_while_the_host_was_down_does_not_keep_it_down,
    a_kill_at_any_moment_of_a_deploy_leaves_the_old_or_the_new_version,
];

fn database(app: &App) -> rusqlite::Connection {
    rusqlite::Connection::open(app.path(".wrack/state.sqlite3")).unwrap()
}

fn restart(served: Served) -> Served {
    served.kill().serve()
}

fn the_same_version_is_live_after_a_restart_unless_the_file_changed() {
    let served = App::single(saying("file"), "").serve();
    served.deploy(saying("deployed"), &["-m", "why"]).success();
    served.app.run(&["deploy", "extra", "app.wasm", "--route", "/extra"]).success();
    let history = served.status()["history"].take();

    let served = served.kill().with("app.wasm", saying("file")).serve();
    assert_eq!([served.get("/").text(), served.get("/extra").text()], ["deployed", "file"]);
    assert_eq!(served.status()["history"], history);
    assert_eq!(served.status()["versions"][1]["message"], "why");

    let served = served.kill().with("app.wasm", saying("changed")).serve();
    assert_eq!(served.get("/").text(), "changed");
    served.app.run(&["rollback", "app"]).success();
    let served = restart(served);
    assert_eq!(served.get("/").text(), "deployed");

    served.app.run(&["remove", "app"]).success();
    restart(served).get("/").failed_with(404);
}

fn a_file_that_broke_or_vanished_while_the_host_was_down_does_not_keep_it_down() {
    let served = App::single(saying("good"), "").serve().kill().with("app.wasm", "broken").serve();
    assert_eq!(served.get("/").text(), "good");
    assert_contains!(served.settled_log(), "refused app.wasm");
    let app = served.kill();
    fs::remove_file(app.path("app.wasm")).unwrap();
    assert_eq!(app.serve().get("/").text(), "good");
}

fn a_kill_at_any_moment_of_a_deploy_leaves_the_old_or_the_new_version() {
    const KILLS: u32 = 20;
    let version = |n: u32| padded(&saying(&n.to_string()), 2 << 20);
    let mut served = App::single(saying("first"), "").serve();
    let start = Instant::now();
    served.deploy(version(0), &[]).success();
    let duration = start.elapsed();

    for n in 1..=KILLS {
        let old = served.get("/").text().to_owned();
        let app = served.app.clone().with("upload.wasm", version(n));
        let deploy =
            thread::spawn(move || app.run(&["deploy", "app", "upload.wasm"]).status.success());
        // The moments step through a whole deploy, and a little past its end.
        thread::sleep(duration * n * 3 / (2 * KILLS));
        let app = served.kill();
        let reported = deploy.join().unwrap();

        served = app.serve();
        let live = served.get("/").text().to_owned();
        assert!(
            live == n.to_string() || (live == old && !reported),
            "{live} after {old}, kill {n}"
        );
    }
}

#[test]
fn compiled_code_is_reused_and_a_damaged_entry_is_rebuilt() {
    let app = App::single(saying("hi"), "").serve().kill();
    let entry = app.path(".wrack/compiled").read_dir().unwrap().next().unwrap().unwrap().path();
    let written = || entry.metadata().map(|meta| (meta.ctime(), meta.ctime_nsec())).unwrap();
    let first = written();
    let sound = fs::read(&entry).unwrap();
    let mut app = app.serve().kill();
    assert_eq!(written(), first);

    let mut flipped = sound.clone();
    flipped[sound.len() / 2] ^= 1;
    for damaged in [&flipped[..], &sound[..sound.len() / 2], &[]] {
        fs::write(&entry, damaged).unwrap();
        let served = app.serve();
        assert_eq!(served.get("/").text(), "hi");
        assert_contains!(served.settled_log(), "is damaged");
        let mended = restart(served);
        assert!(!mended.settled_log().contains("is damaged"));
        app = mended.kill();
    }

    let other_engine =
        app.serve_with(&["sh", "-c", r#"ulimit -v 1000000 && exec "$@""#, "sh"], &[]);
    assert_eq!(other_engine.get("/").text(), "hi");
    assert_contains!(other_engine.settled_log(), "for other engine settings");
}

#[test]
fn a_stored_component_that_was_altered_never_runs_and_a_deploy_mends_it() {
    let served = App::new("handlers.app = {}\nroutes = [{ path = '/', handler = 'app' }]").serve();
    served.deploy(saying("real"), &[]).success();
    let app = served.kill();
    database(&app).execute("UPDATE wrack_components SET content = ?", [saying("fake")]).unwrap();
    fs::remove_dir_all(app.path(".wrack/compiled")).unwrap();

    let served = app.serve();
    served.get("/").failed_with(503);
    assert_contains!(served.settled_log(), "missing or altered");
    served.deploy(saying("real"), &[]).success();
    assert_eq!(restart(served).get("/").text(), "real");
}

#[test]
fn a_full_disk_refuses_the_deploy_and_changes_nothing() {
    // A limit on file size fails writes just as a full disk does, and needs no mount.
    let launcher = ["sh", "-c", r#"trap '' XFSZ && ulimit -f 1000 && exec "$@""#, "sh"];
    let served = App::single(saying("old"), "").serve_with(&launcher, &[]);
    assert_contains!(
        served.deploy(padded(&saying("large"), 4 << 20), &[]).error(),
        "state folder",
        "free space"
    );
    assert_eq!(served.get("/").text(), "old");

    assert_contains!(served.deploy(saying("small"), &[]).success(), "version 2 (");
    assert_eq!(restart(served).get("/").text(), "small");
}

#[test]
fn a_state_folder_that_is_in_use_shared_damaged_or_newer_is_refused() {
    let served = App::single(saying("hi"), "").serve();
    let app = served.app.clone();
    let refusal = |state| app.run(&["serve", "--listen", "0", "--state", state]).error();
    assert_contains!(refusal(".wrack"), "state folder .wrack", "another host is using it");
    assert_eq!(served.status()["live"], 1, "the first host keeps its socket");
    drop(served);

    database(&app).execute("UPDATE wrack_format SET format = 3", []).unwrap();
    assert_contains!(refusal(".wrack"), "a newer Wrack wrote it in format 3");
    app.write("damaged/state.sqlite3", "x".repeat(5000));
    assert_contains!(refusal("damaged"), "not a database");
    app.write("shared/file", "");
    fs::set_permissions(app.path("shared"), Permissions::from_mode(0o1777)).unwrap();
    assert_contains!(refusal("shared"), "other users");
}
