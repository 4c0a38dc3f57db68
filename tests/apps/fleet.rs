//! One app on several hosts.

use serde_json::json;

use super::{host, host_for_keeper, keeper, preview_link, site};
use crate::data::{cookie, insert};
use crate::fleet::{join, restart, start};
use crate::support::{Load, Postgres};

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
    let version = |column| crate::changes::reading(keeper(""), column);
    a.send(&version("text"), &[]).success();
    b.step(insert(1));
    let load = Load::start(&b, crate::changes::READING);

    let renaming = version("body").with("migrations/2_rename.sql", crate::changes::RENAME);
    crate::support::eventually("the statement to reach the other host", || {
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
    let asking = crate::support::App::single(crate::support::components::saying("two"), grant);
    assert_contains!(a.send(&asking, &[]).failure(), "b", "allow_hosts");
    assert_eq!([&a, &b].map(|host| host.site_version(&[])), ["one"; 2]);
}
