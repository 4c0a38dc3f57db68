//! A preview, a canary or a shadow of a whole app.

use serde_json::json;

use super::{SITE, host, host_for_keeper, keeper, preview_link, site};
use crate::data::{cookie, insert};
use crate::support::components::Tiny;
use crate::support::{Browser, Served, eventually};

on_both_stores![a_preview_is_seen_only_through_its_link_until_it_is_promoted];

fn a_preview_is_seen_only_through_its_link_until_it_is_promoted() {
    let served = host("").serve();
    served.send(&site("one"), &[]).success();
    let link = preview_link(&served, &served.send(&site("two"), &["--preview"]).success());
    let entered = served.get(&link);
    assert_eq!((entered.text(), entered.header("cache-control")), ("two", Some("no-store")));
    let cookie = cookie(&entered);
    let secret = link.rsplit('=').next().unwrap();
    assert!(!served.shop().to_string().contains(secret) && !served.settled_log().contains(secret));

    let served = served.kill().serve();
    assert_eq!([served.site_version(&[]), served.site_version(&[&cookie])], ["one", "two"]);
    assert_eq!(served.get("/?wrack-preview=guess").text(), "one");

    served.send(&site("three"), &["--preview"]).success();
    assert_eq!(served.site_version(&[&cookie]), "one");
    served.app.run(&["promote", "shop"]).success();
    assert_eq!(served.site_version(&[]), "three");
}

#[test]
fn the_link_keeps_chromium_on_the_preview() {
    let served = host("path = '/shop'").serve();
    let page = |version: &str| {
        let html = "<link rel=stylesheet href=/shop/public/style.css><a href=/shop/api>next</a>";
        let headers = &[("content-type", "text/html")];
        site(version)
            .with("pages.wasm", Tiny { body: html, headers, ..Tiny::OK }.build())
            .with("api.wasm", Tiny { body: version, headers, ..Tiny::OK }.build())
            .with("public/style.css", format!("a {{ font-family: {version} }}"))
    };
    served.send(&page("one"), &[]).success();
    let link = preview_link(&served, &served.send(&page("two"), &["--preview"]).success());
    let Some(mut browser) = Browser::open("about:blank") else { return };
    let mut seen = |path: &str| {
        browser.visit(&format!("http://{}{path}", served.address));
        let font = browser.evaluate("getComputedStyle(document.links[0]).fontFamily");
        browser.follow("a");
        json!([font, browser.text("body")])
    };
    assert_eq!(seen("/shop/"), json!(["one", "one"]));
    assert_eq!(seen(&link), json!(["two", "two"]));
    served.app.run(&["abort", "shop"]).success();
    assert_eq!(seen("/shop/"), json!(["one", "one"]));
}

#[test]
fn a_visitor_stays_on_one_version_of_a_canary() {
    let served = host("").serve();
    served.send(&site("one"), &[]).success();
    served.send(&site("two"), &["--canary", "50"]).success();
    let mut on_canary = 0;
    for _ in 0..60 {
        let first = served.get("/");
        assert_eq!(served.site_version(&[&cookie(&first)]), first.text());
        on_canary += usize::from(first.text() == "two");
    }
    assert!((10..=50).contains(&on_canary), "{on_canary} of 60");
}

#[test]
fn a_canary_with_one_failing_handler_is_rejected_whole() {
    let served = host("").serve();
    served.send(&site("one"), &[]).success();
    let failing = site("two").with("api.wasm", Tiny { status: 500, ..Tiny::OK }.build());
    served.send(&failing, &["--canary", "50"]).success();
    eventually("the rejection", || {
        served.get("/api");
        served.log().contains("rolled back")
    });
    assert_eq!(served.site_version(&[]), "one");
}

#[test]
fn a_shadow_is_compared_and_writes_nothing() {
    let served = host_for_keeper("").serve();
    served.send(&keeper(""), &[]).success();
    served.send(&keeper("timeout = '9s'"), &["--shadow"]).success();
    let writes = json!([{ "increment": [null, "count", 1, null] }, insert(1)]);
    served.get(&crate::data::url("/try", &writes)).json();
    eventually("the comparison", || served.shop()["candidate"]["shadow"]["compared"] == 1);
    assert_eq!(served.step(json!({ "get": [null, "count"] })), 1);
    assert_eq!(served.notes(), [1]);
}

#[test]
fn a_page_of_the_old_version_still_gets_its_hashed_assets() {
    let served = host("").serve();
    let old = site("one").with("public/app.3f9a1c2b.js", "old").with("public/offer.html", "gone");
    served.send(&old, &[]).success();
    served.send(&site("two").with("public/app.77e0d41a.js", "new"), &[]).success();
    let assets = |served: &Served| {
        ["/public/app.3f9a1c2b.js", "/public/app.77e0d41a.js"]
            .map(|url| served.get(url).text().to_owned())
    };
    assert_eq!(assets(&served), ["old", "new"]);
    assert_ne!(served.get("/public/offer.html").text(), "gone");

    let served = served.kill().serve();
    assert_eq!(assets(&served), ["old", "new"]);
    served.app.run(&["rollback", "shop"]).success();
    assert_eq!(assets(&served), ["old", "new"]);

    served.send(&site("three").with("public/app.0badc0de.js", "secret"), &["--preview"]).success();
    assert_ne!(served.get("/public/app.0badc0de.js").text(), "secret");
}

#[test]
fn a_shadow_sees_through_compression_and_not_what_differs_by_itself() {
    let wrapped = |version: &str| {
        let middleware = "[[middleware]]\nuse = 'headers'\ntiming = true\n\
            [[middleware]]\nuse = 'compression'\nmin_size = 1\n";
        let headers = &[("content-type", "text/plain")];
        site("same")
            .with("wrack.toml", format!("{SITE}{middleware}"))
            .with("api.wasm", Tiny { body: version, headers, ..Tiny::OK }.build())
    };
    let served = host("").serve();
    served.send(&wrapped("one"), &[]).success();
    served.send(&wrapped("two"), &["--shadow"]).success();
    for url in ["/", "/api"] {
        served.request("GET", url, &["accept-encoding: gzip"], "");
    }
    let report = || served.shop()["candidate"]["shadow"].take();
    eventually("the comparisons", || report()["compared"] == 2);
    let only = json!({ "request": "GET /api", "part": "body at byte 0", "live": "one", "candidate": "two" });
    assert_eq!(report()["differences"], json!([only]));
}

#[test]
fn deploying_the_live_version_stops_a_canary_from_promoting_itself() {
    let served = host("").serve();
    served.send(&site("one"), &[]).success();
    served.send(&site("two"), &["--canary", "50", "--auto"]).success();
    served.send(&site("one"), &[]).success();
    assert_eq!(
        (served.shop()["live"].take(), served.shop()["candidate"].take()),
        (json!(1), json!(null))
    );
}

#[test]
fn a_link_that_has_outlived_its_preview_gives_the_app_no_secret() {
    let served = host_for_keeper("").serve();
    served.send(&keeper(""), &[]).success();
    let url = crate::data::url("/do", &json!([]));
    assert_eq!(served.get(&format!("{url}&wrack-preview=secret")).json(), json!([]));
}
