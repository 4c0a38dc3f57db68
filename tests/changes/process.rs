//! Starting a host's process, and replacing it.

use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crate::apps::{host, site};
use crate::support::components::{probe, saying};
use crate::support::{App, Connection, PATIENCE, Served, eventually};

on_both_stores![a_new_process_takes_over_with_no_connection_refused];

fn replace(app: &App) -> Served {
    app.launch(&mut app.command(&[], &["serve", "--replace"]))
}

fn a_new_process_takes_over_with_no_connection_refused() {
    let mut served = host("").serve();
    served.send(&site("one"), &[]).success();
    let address = served.address;
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        // A new connection each time, since it is those that a gap would refuse.
        let client = scope.spawn(|| {
            let start = std::time::Instant::now();
            while !is_over.load(Ordering::Relaxed) && start.elapsed() < PATIENCE {
                let mut connection = Connection::new(address);
                assert_eq!(
                    connection.start("GET", "/public/style.css", &[], "").reply().status,
                    200
                );
            }
        });
        for _ in 0..2 {
            let next = replace(&served.app);
            assert!(served.await_exit().success());
            served = next;
        }
        is_over.store(true, Ordering::Relaxed);
        client.join().unwrap();
    });
    assert_eq!(served.address, address);
    served.send(&site("two"), &[]).success();
    assert_eq!(served.site_version(&[]), "two");
    assert_contains!(served.app.run(&["serve", "--listen", "0"]).error(), "--replace");
}

#[test]
fn a_request_in_flight_ends_on_the_old_process_and_delays_no_other() {
    let mut old = App::probe("request", "timeout = '5m'").serve();
    let mut held = old.begin("/hold");
    eventually("the request to start", || old.metric("wrack_instances") == Some(1.0));
    let new = replace(&old.app);
    assert_eq!(new.get("/count").text(), "1");
    new.deploy(saying("new"), &[]).success();
    new.await_answer("/", "new");

    assert!(!held.has_news());
    old.app.release();
    assert_eq!(held.reply().status, 200);
    assert!(old.await_exit().success());
    assert_eq!(new.status()["live"], 2);
}

#[test]
fn the_old_process_goes_on_if_the_new_one_cannot_start() {
    let served = App::single(saying("old"), "").serve_with(&[], &["--no-watch"]);
    let manifest = std::fs::read_to_string(served.app.path("wrack.toml")).unwrap();
    for broken in [
        "[not toml".into(),
        manifest.replace("app.wasm", "absent.wasm") + "\n[[routes]]\npath = '/a'\nhandler = 'none'",
    ] {
        served.app.write("wrack.toml", broken);
        served.app.run(&["serve", "--replace"]).failure();
        assert_eq!(served.get("/").text(), "old");
    }
    served.deploy(saying("new"), &[]).success();
    assert_eq!(served.get("/").text(), "new");
}

#[test]
fn a_deploy_waits_for_a_host_that_is_starting() {
    let app = App::single(probe(), "").with("new.wasm", saying("new"));
    let starting =
        Served::spawn(&app, &mut app.command(&[], &["serve", "--listen", "127.0.0.1:0"]));
    app.run(&["deploy", "app", "new.wasm"]).success();
    assert_eq!(starting.once_listening().get("/").text(), "new");
}

#[test]
fn a_release_behind_a_symlink_gets_a_warning_unless_its_state_is_elsewhere() {
    let release = App::single(saying("hello"), "");
    let app = App::empty();
    symlink(release.path(""), app.path("current")).unwrap();
    assert_contains!(app.clone().serve_with(&[], &["current"]).settled_log(), "symlink", "--state");
    let elsewhere = app.serve_with(&[], &["current", "--state", "state"]);
    assert!(!elsewhere.settled_log().contains("symlink"));
}

#[test]
fn a_new_process_that_cannot_run_an_app_stores_nothing() {
    let grant = "allow_hosts = ['https://example.com']";
    let app = App::single(saying("old"), &format!("[apps.shop]\npath = '/shop'\n{grant}"));
    let served = app.serve_with(&[], &["--no-watch"]);
    served.send(&App::single(saying("shop"), grant), &[]).success();
    let manifest = std::fs::read_to_string(served.app.path("wrack.toml")).unwrap();
    served.app.write("wrack.toml", manifest.replace(grant, ""));
    served.app.write("app.wasm", saying("new"));
    assert_contains!(served.app.run(&["serve", "--replace"]).error(), "allow_hosts");
    served.await_log("so this one goes on", 1);
    assert_contains!(served.deploy(saying("old"), &[]).success(), "nothing to change; version 1");
}
