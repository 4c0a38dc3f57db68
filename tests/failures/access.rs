//! Who may see failures, logs and recordings, and what is hidden from them.

use std::net::SocketAddr;

use serde_json::json;

use super::{SESSIONS, keeper};
use crate::apps;
use crate::support::components::Tiny;
use crate::support::{App, Connection, Reply, Served};

fn ask(address: SocketAddr, request: &str, headers: &[&str]) -> Reply {
    let (method, url) = request.split_once(' ').unwrap();
    Connection::new(address).start(method, url, headers, "").reply()
}

fn bearer(token: &str) -> String {
    format!("authorization: Bearer {token}")
}

/// A host with the apps `shop` and `other`, which each have failed once. It gives its admin address, and the id
/// of the failure of `shop`.
fn two_apps() -> (Served, SocketAddr, String) {
    let mut served = apps::host(
        "token = 'for-shop'\n[apps.other]\npath = '/other'\ntoken = 'for-other'\n\
         [admin]\nlisten = '127.0.0.1:0'\ntoken = 'for-all'\nread_token = 'to-read'",
    )
    .serve();
    let admin = served.admin_address();
    let source = App::single(
        Tiny { status: 500, body: "its answer", ..Tiny::OK }.build(),
        "record = 'errors'",
    );
    for name in ["shop", "other"] {
        served.app.run(&["deploy", name, source.path("").to_str().unwrap()]).success();
    }
    served.get("/other");
    let id = served.get("/in-shop").id().to_owned();
    (served, admin, id)
}

/// The address and the key in the link that `wrack dashboard` prints.
pub(super) fn dashboard_link(link: &str) -> (SocketAddr, String) {
    let (address, key) =
        link.trim().strip_prefix("http://").unwrap().split_once("/dashboard/#key=").unwrap();
    (address.parse().unwrap(), bearer(key))
}

#[test]
fn recordings_are_closed_to_read_only_tokens_and_to_other_apps() {
    let (_served, admin, id) = two_apps();
    let status = |token, request: &str| ask(admin, request, &[&bearer(token)]).status;
    for request in [
        format!("GET /recordings/{id}"),
        format!("GET /recordings/{id}/timeline"),
        format!("POST /recordings/{id}/replay"),
    ] {
        let statuses = ["for-all", "for-shop", "for-other", "to-read", "guess"]
            .map(|token| status(token, &request));
        assert_eq!(statuses, [200, 200, 404, 403, 401], "{request}");
    }
    for (request, of_reader) in [("GET /errors", 200), ("GET /recordings", 403), ("GET /logs", 403)]
    {
        assert_eq!(status("to-read", request), of_reader, "{request}");
        assert_contains!(ask(admin, request, &[&bearer("for-shop")]).text(), &*id);
        let of_other = ask(admin, request, &[&bearer("for-other")]);
        assert!(
            of_other.text().contains("other/app") && !of_other.text().contains("shop"),
            "{}",
            of_other.text()
        );
        assert_eq!(status("for-other", &format!("{request}?name=shop")), 403, "{request}");
    }
    assert_eq!(status("for-other", &format!("GET /errors/{id}")), 404);
    let clear = "DELETE /recordings?name=shop";
    assert_eq!(["for-other", "to-read"].map(|token| status(token, clear)), [403, 403]);
    assert_eq!(
        ["for-other", "to-read"].map(|token| status(token, "DELETE /recordings")),
        [200, 403]
    );
    assert_eq!(status("for-shop", &format!("GET /recordings/{id}")), 200);
}

#[test]
fn no_other_site_can_read_the_dashboard_or_press_its_buttons() {
    let (served, admin, id) = two_apps();
    let (address, key) = dashboard_link(&served.app.run(&["dashboard"]).success());
    assert!(address.ip().is_loopback());
    let page = ask(address, "GET /dashboard/", &[]);
    assert_contains!(
        page.header("content-security-policy").unwrap(),
        "default-src 'none'",
        "frame-ancestors 'none'"
    );
    assert!(!page.text().contains("shop"));

    let foreign_name = format!("GET http://example.com:{}/handlers", address.port());
    for (request, headers, status) in [
        ("GET /handlers", &[&*key][..], 200),
        ("GET /handlers", &[], 401),
        ("POST /handlers/shop/abort", &["origin: https://example.com"], 401),
        ("POST /handlers/shop/abort", &[&key, "origin: https://example.com"], 403),
        ("POST /handlers/shop/abort", &[&key, "sec-fetch-site: same-site"], 403),
        (&foreign_name, &[&key], 403),
        (&foreign_name.replace("/handlers", "/dashboard/"), &[], 403),
        // The key is for what the page does, and no more.
        ("POST /handlers/shop/deploy", &[&key], 403),
        ("GET /kv", &[&key], 403),
        ("POST /dashboard", &[&key], 403),
        (&format!("GET /recordings/{id}"), &[&key], 403),
    ] {
        let reply = ask(address, request, headers);
        assert_eq!(
            (reply.status, reply.header("access-control-allow-origin")),
            (status, None),
            "{request} {headers:?}"
        );
    }
    let replayed = ask(address, &format!("POST /recordings/{id}/replay"), &[&key]);
    assert!(replayed.json()["same"] == true && !replayed.text().contains("its answer"));

    assert_eq!(ask(admin, "GET /handlers", &[&key]).status, 401, "a key is for its own address");
    assert_eq!(ask(address, "DELETE /dashboard", &[&key]).status, 200);
    assert_eq!(ask(address, "GET /handlers", &[&key]).status, 401);
}

#[test]
fn a_dashboards_key_can_do_no_more_than_the_token_that_asked_for_it() {
    let (served, admin, id) = two_apps();
    let key_of = |token| {
        let mut command = served.app.command(&[], &["dashboard", "--admin", &admin.to_string()]);
        let (address, key) = dashboard_link(
            &crate::support::Finished::from(command.env("WRACK_ADMIN_TOKEN", token)).success(),
        );
        assert_eq!(address, admin);
        key
    };
    let [reader, other, shop] = ["to-read", "for-other", "for-shop"].map(key_of);
    let timeline = format!("GET /recordings/{id}/timeline");
    assert_eq!(
        [&reader, &other, &shop].map(|key| ask(admin, &timeline, &[key]).status),
        [403, 404, 200]
    );
    assert_eq!(ask(admin, "POST /handlers/shop/abort", &[&reader]).status, 403);

    let manifest = std::fs::read_to_string(served.app.path("wrack.toml")).unwrap();
    served.app.write("wrack.toml", manifest.replace("for-shop", "rotated"));
    served.await_log("the app is reloaded", 1);
    assert_eq!(ask(admin, &timeline, &[&shop]).status, 401);
}

#[test]
fn lists_and_pages_hide_credentials() {
    let served = keeper("errors", &format!("env.API_SECRET = 'hush-variable'\n{SESSIONS}")).serve();
    let steps = json!([
        { "bind": ["SELECT ? AS password", ["hush-parameter"]] },
        { "remember": ["user", "hush-session"] },
        { "say": "it is hush-variable" },
        { "try": { "fetch": "http://127.0.0.1:1/?access_token=hush-outbound" } },
        { "bind": ["SELECT ?", ["shown"]] },
        { "panic": "hush-bearer hush-cookie\nhush-variable hush-parameter" },
    ]);
    let headers = ["authorization: Bearer hush-bearer", "cookie: sid=hush-cookie"];
    let reply = served.request("POST", "/do", &headers, steps.to_string());

    let mut timeline: serde_json::Value = serde_json::from_str(
        served
            .ask_admin(&format!("GET /recordings/{}/timeline", reply.id()), b"")
            .split_once("\r\n\r\n")
            .unwrap()
            .1,
    )
    .unwrap();
    // The keeper's body is its code, in which nothing has a credential's name.
    timeline["request"]["body"].take();
    assert_contains!(timeline, "shown", "API_SECRET", "it is [hidden]", "access_token=[hidden]");
    let replayed = served.replay(reply.id(), &[]).stderr;
    for text in [
        timeline.to_string(),
        json!(served.errors()).to_string(),
        served.app.run(&["errors"]).success(),
        replayed,
        served.settled_log().replace("it is hush-variable", ""),
    ] {
        assert!(text.contains("[hidden]") && !text.contains("hush"), "{text}");
    }
}

#[test]
fn a_shadows_difference_shows_no_variable_and_to_a_reader_no_write() {
    let mut served = apps::host_for_keeper(
        "[admin]\nlisten = '127.0.0.1:0'\ntoken = 'for-all'\nread_token = 'to-read'",
    )
    .serve();
    let admin = served.admin_address();
    let source = |n: u8| {
        apps::keeper(&format!(
            "env = {{ API_KEY = 'hush-{n}', WRITE = 'DELETE FROM notes WHERE id = {n}' }}"
        ))
    };
    served.send(&source(1), &[]).success();
    served.send(&source(2), &["--shadow", "--all-methods"]).success();
    served.take(&json!([{ "variable": "API_KEY" }]), &[]);
    served.take(&json!([{ "query_from": "WRITE" }]), &[]);
    let report = served.shadow_report("shop", 2);
    assert!(report["differed"] == 2 && !report.to_string().contains("hush"), "{report}");
    assert_contains!(report, "DELETE FROM notes");
    for request in ["GET /handlers", "GET /handlers/shop"] {
        let status = ask(admin, request, &[&bearer("to-read")]);
        assert!(
            status.text().contains("sql.query") && !status.text().contains("DELETE FROM"),
            "{}",
            status.text()
        );
    }
}
