//! A change through one host reaches the others.

use std::collections::BTreeSet;
use std::fs::File;
use std::thread;
use std::time::{Duration, SystemTime};

use rustix::process::Signal;

use super::{answers, join, restart, roll, start};
use crate::support::components::{Tiny, saying};
use crate::support::{App, Load, Postgres, Served, eventually};

fn app() -> App {
    App::single(saying("file"), "")
}

#[test]
fn every_change_through_any_host_is_on_all_when_it_returns() {
    let Some(server) = Postgres::shared() else { return };
    let hosts @ [a, b, c] = &start(&server.database(), app);
    assert_eq!(
        a.status()["versions"].as_array().unwrap().len(),
        1,
        "three equal files are one version"
    );
    let load = Load::start(c, "/");

    assert_contains!(
        a.deploy(saying("two"), &[]).success(),
        "version 2 (",
        "It has also reached b, c."
    );
    assert_eq!(answers(hosts), ["two"; 3]);
    b.app.run(&["rollback", "app"]).success();
    assert_eq!(answers(hosts), ["file"; 3]);
    assert_eq!(load.finish(), ["file", "two", "file"]);

    c.deploy(saying("canary"), &["--canary", "50"]).success();
    for host in hosts {
        let seen: BTreeSet<_> = (0..100).map(|_| host.get("/").text().to_owned()).collect();
        assert_eq!(Vec::from_iter(seen), ["canary", "file"]);
    }
    assert_contains!(
        a.app.run(&["status"]).success(),
        "HOST  STATE  RUNS\na     up     app 1+3\nb     up     app 1+3\n"
    );
    a.app.run(&["promote", "app"]).success();
    assert_eq!(answers(hosts), ["canary"; 3]);

    b.app.run(&["deploy", "extra", "app.wasm", "--route", "/extra"]).success();
    assert_eq!(c.get("/extra").text(), "file");
    c.app.run(&["remove", "extra"]).success();
    assert_eq!(a.get("/extra").text(), "canary");
}

#[test]
fn a_host_that_refuses_a_version_is_named_and_goes_on_with_its_own() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let hosts = [
        join(&url, "roomy", app()),
        join(&url, "small", App::single(saying("file"), "memory = '1MiB'")),
    ];
    let large = Tiny { body: "large", module: "(memory $more 64)", ..Tiny::OK }.build();

    assert_contains!(
        hosts[0].deploy(large, &[]).failure(),
        "the change is made, but",
        "\n  small: ",
        "1.0 MiB of memory"
    );
    assert_eq!(answers(&hosts), ["large", "file"]);
    assert_contains!(
        hosts[0].app.run(&["status"]).success(),
        "small  behind  app 1\n",
        "\nsmall: "
    );

    hosts[0].app.run(&["rollback", "app"]).success();
    assert_eq!(answers(&hosts), ["file"; 2]);
    assert!(!hosts[1].app.run(&["status"]).success().contains("behind"));
}

#[test]
fn a_host_that_was_away_catches_up_before_it_listens_whatever_its_file_has() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let [a, mut b] = start(&url, app);
    b.signal(Signal::TERM);
    b.await_exit();
    assert_eq!(roll(&a).as_array().unwrap().len(), 1, "a host that stops leaves the list");

    a.app.write("app.wasm", saying("newer file"));
    a.await_answer("/", "newer file");
    a.deploy(saying("deployed"), &[]).success();
    let b = restart("b", b);
    let unknown = App::single(saying("a file that no host has seen"), "");
    let file = File::options().write(true).open(unknown.path("app.wasm")).unwrap();
    file.set_modified(SystemTime::now() - Duration::from_secs(3600)).unwrap();
    let hosts = [a, b, join(&url, "c", unknown), join(&url, "d", app())];
    assert_eq!(answers(&hosts), ["deployed"; 4]);

    hosts[2].signal(Signal::HUP);
    hosts[2].await_log("the app is reloaded", 1);
    assert_eq!(answers(&hosts), ["deployed"; 4]);

    // A host from a new image does bring its file in.
    let _new = join(&url, "e", App::single(saying("new image"), ""));
    for host in &hosts {
        host.await_answer("/", "new image");
    }
}

#[test]
fn a_frozen_host_holds_up_no_deploy_for_good_and_follows_when_it_thaws() {
    let Some(server) = Postgres::shared() else { return };
    let [a, b] = start(&server.database(), app);
    b.signal(Signal::STOP);
    assert!(!a.deploy(saying("two"), &[]).success().contains("reached"));
    assert_contains!(a.app.run(&["status"]).success(), "b     silent  app 1\n");
    b.signal(Signal::CONT);
    b.await_answer("/", "two");
}

#[test]
fn deploys_through_all_hosts_at_once_end_in_one_order() {
    let Some(server) = Postgres::shared() else { return };
    let hosts: [Served; 3] = start(&server.database(), app);
    thread::scope(|scope| {
        for (n, host) in hosts.iter().enumerate() {
            scope.spawn(move || {
                (0..3).for_each(|m| drop(host.deploy(saying(&format!("{n}.{m}")), &[]).success()))
            });
        }
    });
    assert_eq!(BTreeSet::from(answers(&hosts)).len(), 1);
    assert_eq!(hosts.each_ref().map(|host| host.status()["live"].take()), [10; 3]);
}

#[test]
fn a_canary_that_fails_on_one_host_is_rolled_back_on_all() {
    let Some(server) = Postgres::shared() else { return };
    let [a, b] = start(&server.database(), app);
    a.deploy(Tiny { status: 500, ..Tiny::OK }.build(), &["--canary", "50"]).success();
    eventually("the rollback", || {
        (0..20).for_each(|_| drop(b.get("/")));
        a.status()["candidate"].is_null()
    });
}

#[test]
fn a_check_or_a_call_changes_no_version_and_is_no_host() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let [a] = start(&url, app);
    let laptop = App::single(saying("unreleased"), "").sharing(&url);
    laptop.run(&["check"]).success();
    assert_eq!(laptop.run(&["call", "/"]).success(), "unreleased");
    assert_eq!(roll(&a).as_array().unwrap().len(), 1);
    assert_eq!(restart("a", a).get("/").text(), "file");
}

#[test]
fn a_state_that_is_not_postgres_is_refused_at_its_line_and_no_password_is_shown() {
    let refusal = |url| app().sharing(url).run(&["check"]).error();
    assert_contains!(refusal("sqlite://state.sqlite3"), "wrack.toml:1", "postgres://");
    assert!(!refusal("mysql://app:secret@127.0.0.1/state").contains("secret"));
    assert_eq!(app().sharing("${WRACK_TEST_UNSET:-}").serve().get("/").text(), "file");
}
