//! Several apps on one host, which share nothing.

use serde_json::{Value, json};

use super::{host, host_for_keeper, keeper, site};
use crate::data::{self, cookie, insert, steps};
use crate::live;

on_both_stores![two_apps_of_one_bundle_have_their_own_stores_sessions_and_databases];

fn two_apps_of_one_bundle_have_their_own_stores_sessions_and_databases() {
    let served = host_for_keeper("host = 'a.test'\n[apps.other]\nhost = 'b.test'").serve();
    let source = keeper("shared_kv = ['common']\n[[middleware]]\nuse = 'session'\ncookie = 'id'");
    for name in ["shop", "other"] {
        served.send_as(name, &source, &[]).success();
    }
    let writes = json!([
        { "set": [null, "k", 1, null] },
        { "set": ["common", "k", 2, null] },
        { "remember": ["k", 3] },
        insert(4),
    ]);
    let cookie = cookie(&served.request("GET", &data::url("/do", &writes), &["host: a.test"], ""));

    let reads = steps!("/do",
        { "get": [null, "k"] }, { "get": ["common", "k"] }, { "recall": "k" },
        { "query": "SELECT id FROM notes" }, { "announce": ["hello", 60_000] }
    );
    let read = |host| served.request("GET", &reads, &[host, &cookie], "").json();
    assert_eq!(read("host: b.test"), json!([null, null, null, [], 0]));
    assert_eq!(read("host: a.test"), json!([1, 2, 3, [{ "id": 4 }], 1]));
    served.request("GET", "/", &["host: c.test"], "").failed_with(404);
}

#[test]
fn a_channel_is_its_apps_own_and_its_subscribers_stay_through_a_deploy() {
    let served = host("[apps.other]\nhost = 'b.test'").serve();
    for name in ["shop", "other"] {
        served.send_as(name, &live::app(""), &[]).success();
    }
    let mut listener = live::listen(&served, "to=news", &[]);
    assert_eq!(served.request("POST", "/publish/news", &["host: b.test"], "theirs").status, 204);
    served.send(&live::app("timeout = '9s'"), &[]).success();
    live::publish(&served, "news", "ours");
    assert!(!listener.await_text("data: ours").contains("theirs"));

    served.app.run(&["remove", "shop"]).success();
    listener.await_text("0\r\n\r\n");
}

#[test]
fn the_status_and_the_metrics_say_what_each_app_uses() {
    let served = host_for_keeper("storage = '1GiB'\n[apps.idle]\npath = '/idle'").serve();
    served.send(&keeper(""), &[]).success();
    served.send_as("idle", &site("one"), &[]).success();
    for id in 0..3 {
        served.step(insert(id));
    }
    let status: Value =
        serde_json::from_str(&served.app.run(&["status", "--json"]).success()).unwrap();
    let [idle, shop] = [0, 1].map(|place| &status["apps"][place]["usage"]);
    assert_eq!((&idle["requests"], &shop["requests"]), (&json!(0), &json!(3)), "{status}");
    assert!(shop["cpu_seconds"].as_f64().unwrap() > 0.0 && idle["cpu_seconds"] == 0.0);
    assert!(shop["storage_bytes"].as_u64().unwrap() > 4096, "{shop}");
    assert_eq!(served.metric(r#"wrack_app_requests_total{app="shop"}"#), Some(3.0));
    assert_contains!(served.app.run(&["status"]).success(), "shop", "1.0 GiB");
}

#[test]
fn an_app_behind_the_hosts_session_and_csrf_has_its_own_cookie_and_a_token() {
    let middleware = "[[middleware]]\nuse = 'csrf'\n[[middleware]]\nuse = 'session'";
    let served = host_for_keeper(middleware).serve();
    served.send(&keeper("[[middleware]]\nuse = 'session'"), &[]).success();
    let remembered = served.get(&steps!("/do", { "remember": ["k", 1] }));
    assert_contains!(cookie(&remembered), "wrack_session_shop=");

    let form = served.get(&steps!("/do", "csrf_field"));
    let field = form.json()[0].take();
    let token =
        field.as_str().unwrap().split("value=\"").nth(1).unwrap().split('"').next().unwrap();
    let headers = [&*cookie(&form), &format!("x-csrf-token: {token}")];
    assert_eq!(served.request("POST", "/do", &headers, "[]").status, 200);
}
