//! Sessions and their flash messages.

use serde_json::{Value, json};

use super::{MEMORY, app, cookie, steps};
use crate::support::{Connection, Reply, Served, eventually};

on_both_stores![
    a_visitor_gets_a_safe_cookie_once_something_is_stored,
    an_id_is_never_the_clients_choice_and_changes_at_login,
    a_flash_is_shown_once_and_survives_a_logout,
    a_request_in_flight_overwrites_neither_a_pushed_flash_nor_another_request,
    a_request_in_flight_does_not_undo_a_logout,
    a_session_ends_when_idle_and_when_old,
    a_trap_stores_nothing_and_a_mistake_says_what_to_do,
];

fn serve(options: &str) -> Served {
    app(MEMORY, &format!("[[middleware]]\nuse = 'session'\n{options}")).serve()
}

fn visit(served: &Served, cookie: &str, url: &str) -> Reply {
    served.request("GET", url, &[cookie], "")
}

fn new_visitor(served: &Served) -> String {
    cookie(&served.get(&steps!("/do", { "remember": ["name", "é"] })))
}

fn name(served: &Served, cookie: &str) -> Value {
    visit(served, cookie, &steps!("/do", { "recall": "name" })).json()[0].take()
}

/// A request that has loaded its session and changed it, and waits for `release`.
fn in_flight(served: &Served, cookie: &str) -> Connection {
    let url = steps!("/do", "flashes", { "remember": ["slow", 1] }, { "flash": "slow" }, { "say": "held" }, "hold");
    let mut connection = served.connect();
    connection.start("GET", &url, &[cookie], "");
    served.await_log("held", 1);
    connection
}

fn a_visitor_gets_a_safe_cookie_once_something_is_stored() {
    let manifest = "[[middleware]]\nuse = 'session'";
    let app = app(MEMORY, manifest);
    app.write(
        "wrack.toml",
        format!(
            "trusted_proxies = '127.0.0.1'\n{}",
            std::fs::read_to_string(app.path("wrack.toml")).unwrap()
        ),
    );
    let served = app.serve();
    let unused = served.get(&steps!("/do",));
    assert_eq!((unused.header("set-cookie"), unused.header("vary")), (None, None));
    let empty = served.get(&steps!("/do", { "recall": "name" }, { "forget": "name" }, "flashes"));
    assert_eq!((empty.header("set-cookie"), empty.header("vary")), (None, Some("cookie")));

    let url = steps!("/do", { "remember": ["name", "é"] });
    let plain = served.get(&url);
    let secure = served.request("GET", &url, &["x-forwarded-proto: https"], "");
    assert!(
        plain
            .header("set-cookie")
            .unwrap()
            .ends_with("; Max-Age=2592000; Path=/; HttpOnly; SameSite=Lax")
    );
    assert!(secure.header("set-cookie").unwrap().ends_with("; Secure"));
    assert_eq!(plain.header("cache-control"), Some("private"));

    let cookie = cookie(&plain);
    let app = served.kill();
    app.run(&["state", "export", "backup"]).success();
    let stored = std::fs::read(app.path("backup")).unwrap();
    assert!(!String::from_utf8_lossy(&stored).contains(cookie.split('=').nth(1).unwrap()));
    assert_eq!(name(&app.serve(), &cookie), "é");
}

fn an_id_is_never_the_clients_choice_and_changes_at_login() {
    let served = serve("");
    let planted = format!("cookie: wrack_session={}", "A".repeat(43));
    let before = cookie(&visit(&served, &planted, &steps!("/do", { "remember": ["name", "é"] })));
    let after = cookie(&visit(&served, &before, &steps!("/do", "renew")));
    assert_eq!(
        [&planted, &before, &after].map(|cookie| name(&served, cookie)),
        [json!(null), json!(null), json!("é")]
    );

    let ended = visit(&served, &after, &steps!("/do", "destroy"));
    assert_contains!(ended.header("set-cookie").unwrap(), "wrack_session=; Max-Age=0");
    assert_eq!(name(&served, &after), json!(null));
}

fn a_flash_is_shown_once_and_survives_a_logout() {
    let served = serve("");
    let old = new_visitor(&served);
    let new = cookie(&visit(
        &served,
        &old,
        &steps!("/do", { "flash": "lost" }, "destroy", { "flash": "bye" }),
    ));
    assert_eq!(name(&served, &new), json!(null));
    let take = || visit(&served, &new, &steps!("/do", "flashes")).json();
    assert_eq!([take(), take()], [json!([["bye"]]), json!([[]])]);
}

fn a_request_in_flight_overwrites_neither_a_pushed_flash_nor_another_request() {
    let served = serve("");
    let cookie = new_visitor(&served);
    let _other = new_visitor(&served);
    let mut slow = in_flight(&served, &cookie);
    assert_eq!(served.step(json!({ "announce": ["news", 60_000] })), 2);
    visit(&served, &cookie, &steps!("/do", { "remember": ["name", "new"] })).json();
    served.app.release();
    slow.reply().json();

    let all = steps!("/do", "flashes", { "recall": "name" }, { "recall": "slow" });
    assert_eq!(visit(&served, &cookie, &all).json(), json!([["news", "slow"], "new", 1]));
    eventually("both to be idle", || served.step(json!({ "announce": ["late", 1] })) == 0);
}

fn a_request_in_flight_does_not_undo_a_logout() {
    let served = serve("");
    let cookie = new_visitor(&served);
    let mut slow = in_flight(&served, &cookie);
    visit(&served, &cookie, &steps!("/do", "destroy")).json();
    served.app.release();
    assert_eq!(slow.reply().header("set-cookie"), None);
    assert_eq!(name(&served, &cookie), json!(null));
}

fn a_session_ends_when_idle_and_when_old() {
    let idle = serve("idle_timeout = '200ms'");
    let cookie = new_visitor(&idle);
    eventually("it to be idle", || idle.step(json!({ "announce": ["", 60_000] })) == 0);
    assert_eq!(name(&idle, &cookie), json!(null));

    let old = serve("max_age = '200ms'");
    let cookie = new_visitor(&old);
    eventually("it to end, though in use", || name(&old, &cookie).is_null());
}

fn a_trap_stores_nothing_and_a_mistake_says_what_to_do() {
    let served = serve("path = '/do'");
    let cookie = new_visitor(&served);
    visit(&served, &cookie, &steps!("/do", { "remember": ["name", "half"] }, "trap"))
        .failed_with(500);
    let large = json!([{ "remember": ["a", "x".repeat(40_000)] }, { "try": { "remember": ["b", "x".repeat(40_000)] } }]);
    assert_contains!(
        served.request("POST", "/do", &[&cookie], large.to_string()).json()[1],
        "64 KiB"
    );
    assert_eq!(name(&served, &cookie), "é");
    assert_contains!(
        served.step(json!({ "recall": "name" })),
        "no session middleware covers this request"
    );
}
