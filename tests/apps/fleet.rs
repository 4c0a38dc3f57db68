//! One app on several hosts.

use std::thread;

use serde_json::json;

use super::{host, host_for_keeper, keeper, preview_link, site};
use crate::changes::{READING, RENAME, reading};
use crate::data::{cookie, insert};
use crate::fleet::{join, restart, start};
use crate::support::components::saying;
use crate::support::{App, Load, Postgres, eventually};

#[test]
fn a_version_reaches_every_host_with_its_files() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let [a, b] = start(&url, || host(""));
    assert_contains!(a.send(&site("one"), &[]).success(), "It has also reached b.");
    assert_eq!(b.site_version(&[]), "one");

    let link = preview_link(&b, &b.send(&site("two"), &["--preview"]).success());
    assert_eq!(a.site_version(&[&cookie(&b.get(&link))]), "two");
    a.app.run(&["promote", "shop"]).success();
    let b = restart("b", b);
    let c = join(&url, "c", host(""));
    assert_eq!([&a, &b, &c].map(|host| host.site_version(&[])), ["two"; 3]);

    c.app.run(&["rollback", "shop"]).success();
    assert_eq!([&a, &b, &c].map(|host| host.site_version(&[])), ["one"; 3]);
}

#[test]
fn what_ran_on_one_host_guards_a_deploy_to_another_and_no_request_fails() {
    let Some(server) = Postgres::shared() else { return };
    let settings = format!("variables.DATABASE_URL = '{}'", server.database());
    let [a, b] = start(&server.database(), || host_for_keeper(&settings));
    let version = |column| reading(keeper(""), column);
    a.send(&version("text"), &[]).success();
    b.step(insert(1));
    let load = Load::start(&b, READING);

    let renaming = version("body").with("migrations/2_rename.sql", RENAME);
    eventually("the statement to reach the other host", || {
        a.send(&renaming, &["--dry-run"]).success().contains("SELECT text")
    });
    a.send(&renaming, &[]).success();
    let answers = ["text", "body"].map(|column| json!([[{ column: "" }]]).to_string());
    assert_eq!(load.finish(), answers);
}

#[test]
fn a_host_that_cannot_take_a_version_stops_the_deploy_before_it_migrates() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let grant = "allow_hosts = ['https://example.com']";
    let (a, b) = (join(&url, "a", host(grant)), join(&url, "b", host("")));
    a.send(&site("one"), &[]).success();
    let asking = App::single(saying("two"), grant);
    assert_contains!(a.send(&asking, &[]).failure(), "b", "allow_hosts");
    assert_eq!([&a, &b].map(|host| host.site_version(&[])), ["one"; 2]);
}

#[test]
fn another_host_drops_a_deploy_whose_host_is_killed_in_the_middle_of_a_migration() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let settings = format!("variables.DATABASE_URL = '{url}'");
    let [a, b] = start(&server.database(), || host_for_keeper(&settings));
    a.send(&reading(keeper(""), "text"), &[]).success();
    a.step(insert(1));
    a.get(READING).json();

    let slow = reading(keeper(""), "body")
        .with("migrations/2_rename.sql", RENAME)
        .with("migrations/3_slow.sql", "SELECT pg_sleep(600);");
    let (app, folder) = (a.app.clone(), slow.path(""));
    let deploy = thread::spawn(move || app.run(&["deploy", "shop", folder.to_str().unwrap()]));
    // A rehearsal sleeps too, but gives up within a second.
    let sleepers = "FROM pg_stat_activity WHERE datname = current_database() \
        AND wait_event = 'PgSleep' AND now() - query_start > '1.5s'";
    eventually("the migration", || {
        server.ask_in(&url, &format!("SELECT count(*) {sleepers}")) == "1"
    });
    let mut held = b.begin(READING);
    a.kill();
    server.ask_in(&url, &format!("SELECT pg_terminate_backend(pid) {sleepers}"));
    deploy.join().unwrap().failure();
    assert_eq!(held.reply().json(), json!([[{ "text": "" }]]));
    assert_eq!(b.shop()["live"], 1);
}

#[test]
fn a_host_whose_own_database_refuses_a_migration_serves_what_it_had() {
    let Some(server) = Postgres::shared() else { return };
    let [a, b] = start(&server.database(), || host_for_keeper(""));
    a.send(&reading(keeper(""), "text"), &[]).success();
    a.get(READING).json();
    for id in [1, 2] {
        b.step(insert(id));
    }
    let unique = format!("{RENAME} CREATE UNIQUE INDEX by_body ON notes (body);");
    let source = reading(keeper(""), "body").with("migrations/2_unique.sql", unique);
    assert_contains!(a.send(&source, &[]).failure(), "run what they had", "b: ");
    assert_eq!(b.get(READING).json(), json!([[{ "text": "" }, { "text": "" }]]));
}
