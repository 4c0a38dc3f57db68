//! An app's versions: deploying, rolling back and keeping them.

use std::fs;

use serde_json::json;

use super::{SITE, host, host_for_keeper, keeper, site};
use crate::data::{cookie, insert, steps};
use crate::support::components::saying;
use crate::support::{App, Load};

on_both_stores![
    code_files_and_routes_change_and_roll_back_together,
    versions_outlast_a_kill_and_the_loss_of_their_unpacked_files,
    a_backup_has_the_versions_the_stores_and_the_sessions,
];

fn code_files_and_routes_change_and_roll_back_together() {
    let served = host("").serve();
    served.get("/").failed_with(503);
    assert_contains!(served.send(&site("one"), &[]).success(), "shop: version 1 (", "is live");
    assert_eq!(served.site_version(&[]), "one");

    let load = Load::start(&served, "/public/style.css");
    let routes = SITE.replace("routes = [", "routes = [{ path = '/new', handler = 'api' }, ");
    assert_contains!(
        served.send(&site("two").with("wrack.toml", routes), &["-m", "spring"]).success(),
        "code of api is changed",
        "route /new -> api is added",
        "file public/style.css is changed",
    );
    assert_eq!((&*served.site_version(&[]), served.get("/new").text()), ("two", "two api"));

    served.app.run(&["rollback", "shop"]).success();
    assert_eq!((&*served.site_version(&[]), served.get("/new").text()), ("one", "one"));
    assert_eq!(load.finish(), ["one", "two", "one"]);
    assert_contains!(served.app.run(&["versions", "shop"]).success(), "spring", "rollback");

    served.app.run(&["remove", "shop"]).success();
    served.get("/public/style.css").failed_with(404);
    served.app.run(&["rollback", "shop", "--to", "2"]).success();
    assert_eq!(served.site_version(&[]), "two");
}

fn versions_outlast_a_kill_and_the_loss_of_their_unpacked_files() {
    let served = host("").serve();
    for version in ["one", "two"] {
        served.send(&site(version), &[]).success();
    }
    let app = served.kill();
    fs::remove_dir_all(app.path(".wrack/apps/shop/contents")).unwrap();
    let served = app.serve();
    assert_eq!(served.site_version(&[]), "two");
    served.app.run(&["rollback", "shop"]).success();
    let served = served.kill().serve();
    assert_eq!(served.site_version(&[]), "one");
    assert!(!served.settled_log().contains("rolled back"));
}

fn a_backup_has_the_versions_the_stores_and_the_sessions() {
    let served = host_for_keeper("").serve();
    served.send(&site("one"), &[]).success();
    served.send(&keeper("[[middleware]]\nuse = 'session'"), &[]).success();
    let stored = steps!("/do", { "remember": ["name", "é"] }, { "set": [null, "k", 7, null] });
    let cookie = cookie(&served.get(&stored));
    served.app.run(&["state", "export", "backup"]).success();

    let restored = host_for_keeper("").with("backup", fs::read(served.app.path("backup")).unwrap());
    restored.run(&["state", "import", "backup"]).success();
    let restored = restored.serve();
    let read = steps!("/do", { "recall": "name" }, { "get": [null, "k"] });
    assert_eq!(restored.request("GET", &read, &[&cookie], "").json(), json!(["é", 7]));
    restored.app.run(&["rollback", "shop"]).success();
    assert_eq!(restored.site_version(&[]), "one");
}

#[test]
fn the_blog_runs_on_a_host_of_two_lines() {
    let blog = App::example("blog", &["site", "admin", "promotion"]);
    let served = App::new("[apps.blog]\nhost = 'localhost'").serve();
    served.send_as("blog", &blog, &[]).success();

    let list = served.get("/");
    let link = |start: &str| {
        let rest = list.text().split_once(&format!("href=\"{start}")).expect(start).1;
        format!("{start}{}", rest.split('"').next().unwrap())
    };
    assert_eq!(served.get(&link("/articles/")).status, 200);
    let style = served.get(&link("/public/style"));
    assert_contains!(style.header("content-type").unwrap(), "text/css");
    assert_contains!(served.get("/admin").header("location").unwrap(), "/admin/");
    assert!(served.app.path(".wrack/apps/blog/data/db/blog.sqlite3").exists());
    served.request("GET", "/", &["host: other.test"], "").failed_with(404);
}

#[test]
fn routes_middleware_and_cookies_are_below_the_apps_path() {
    let served = host_for_keeper("path = '/shop'").serve();
    let middleware = "[[middleware]]\nuse = 'redirect'\npath = '/old'\nto = '/new'\n\
        [[middleware]]\nuse = 'token-auth'\npath = '/private'\ntokens = ['secret']\n\
        [[middleware]]\nuse = 'session'";
    served.send(&keeper(middleware), &[]).success();
    assert_eq!(served.get("/shop/old").header("location"), Some("/shop/new"));
    assert_eq!(served.get("/shop/private").status, 401);
    let remembered = served.get(&steps!("/shop/do", { "remember": ["name", 1] }));
    assert_contains!(remembered.header("set-cookie").unwrap(), "Path=/shop");
    served.get("/shopping").failed_with(404);
}

#[test]
fn only_what_the_host_lacks_is_sent_and_the_same_app_is_no_change() {
    let served = host("").serve();
    let source = site("one").with("public/large.bin", vec![7; 1 << 20]);
    assert_contains!(served.send(&source, &[]).success(), "the host lacked 5. Uploaded 1.0 MiB");
    assert_contains!(served.send(&source, &[]).success(), "lacked 0", "nothing to change");

    let tag = |url| served.get(url).header("etag").unwrap().to_owned();
    let before = ["/public/large.bin", "/public/style.css"].map(tag);
    source.write("public/style.css", "two");
    assert_contains!(served.send(&source, &[]).success(), "the host lacked 1.");
    assert_eq!(tag("/public/large.bin"), before[0]);
    // The length and the second of writing are the same, and must not pass for the old file.
    assert_ne!(tag("/public/style.css"), before[1]);
}

#[test]
fn a_dry_run_lists_the_changes_and_makes_none() {
    let served = host("allow_hosts = ['https://*']").serve();
    served.send(&site("one"), &[]).success();
    let history = served.shop()["history"].take();
    let granted = SITE.replace("api.comp", "api.allow_hosts = ['https://example.com'], api.comp")
        + "listing = true";
    assert_contains!(
        served.send(&site("two").with("wrack.toml", granted), &["--dry-run"]).success(),
        "code of pages is changed",
        "configuration of api is changed",
        "middleware static (/public) is changed",
        "grant to api of",
        "https://example.com",
        "would be live",
        "nothing has changed",
    );
    assert_eq!((served.shop()["history"].take(), &*served.site_version(&[])), (history, "one"));
}

#[test]
fn one_bad_part_refuses_the_whole_version() {
    let served = host("").serve();
    served.send(&site("one"), &[]).success();
    let cases = [
        ("api.wasm", saying("two")[..100].to_vec(), "api"),
        ("wrack.toml", SITE.replace("handler = 'api'", "handler = 'apo'").into(), "apo"),
        ("wrack.toml", "[apps.shop]".into(), "serve nothing"),
        ("wrack.toml", format!("{SITE}colour = 1").into(), "colour"),
    ];
    for (file, content, cause) in cases {
        assert_contains!(served.send(&site("two").with(file, content), &[]).failure(), cause);
        assert_eq!(served.site_version(&[]), "one");
    }
    served.app.write("one.wasm", saying("two"));
    assert_contains!(served.app.run(&["deploy", "shop", "one.wasm"]).error(), "a whole app");
    assert_contains!(served.send_as("shp", &site("two"), &[]).error(), "[apps.shp]");
    assert_eq!(served.shop()["versions"].as_array().unwrap().len(), 1);
}

#[test]
fn a_database_and_a_store_outlive_the_versions() {
    let served = host_for_keeper("").serve();
    served.send(&keeper(""), &[]).success();
    served.step(insert(1));
    served.step(json!({ "set": [null, "k", "kept", null] }));
    served.send(&site("other"), &[]).success();
    let served = served.kill().serve();
    served.send(&keeper("timeout = '9s'"), &[]).success();
    assert_eq!(served.notes(), [1]);
    assert_eq!(served.step(json!({ "get": [null, "k"] })), "kept");
}

#[test]
fn a_schedule_follows_the_live_version() {
    let ticking = |key: &str| {
        let path = steps!("/do", { "set": [null, key, true, null] });
        keeper(&format!("[schedules.tick]\nhandler = 'app'\nevery = '1s'\npath = '{path}'"))
    };
    let served = host_for_keeper("").serve();
    for key in ["first", "second"] {
        served.send(&ticking(key), &[]).success();
        crate::support::eventually(key, || served.step(json!({ "get": [null, key] })) == true);
    }
}
