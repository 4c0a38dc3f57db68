//! `wrack jobs`, the admin API's routes, and the jobs of apps.

use serde_json::{Value, json};

use super::{app, enqueue, note};
use crate::apps;
use crate::support::{Connection, eventually};

on_both_stores![failed_jobs_are_shown_retried_and_dropped];

fn failed_jobs_are_shown_retried_and_dropped() {
    let served = app("attempts = 1").serve();
    assert_eq!(served.app.run(&["jobs"]).success(), "No job is waiting, running or failed.\n");
    let needs_table = json!([{ "query": "SELECT 1 AS \"\u{1b}[31m\" FROM later" }, { "increment": [null, "runs", 1, null] }]);
    let ids = served.step(json!({ "transaction": vec![enqueue(&needs_table); 250] }));
    let id = |index: usize| ids[index].as_str().unwrap();
    served.await_jobs([0, 0, 250]);
    let listed = served.app.run(&["jobs", "app"]).success();
    assert_contains!(listed, "FAILED", "no such table: later", "wrack jobs retry");
    assert_contains!(
        served.app.run(&["jobs", "show", id(0)]).success(),
        "failed",
        "FROM later",
        "increment"
    );
    assert!(!listed.contains('\u{1b}'));

    served.sql("CREATE TABLE later (id INTEGER)");
    served.app.run(&["jobs", "drop", id(0)]).success();
    served.app.run(&["jobs", "retry", id(1)]).success();
    served.await_jobs([0, 0, 248]);
    for gone in [id(0), id(1), "failed", "../x"] {
        assert_contains!(served.app.run(&["jobs", "drop", gone]).error(), "there is no job");
    }
    assert_contains!(served.app.run(&["jobs", "nobody"]).error(), "no handler named `nobody`");
    assert_eq!(
        served.app.run(&["jobs", "retry", "--failed", "app"]).success(),
        "Jobs retried: 248.\n"
    );
    served.await_jobs([0; 3]);
    assert_eq!(served.step(json!({ "get": [null, "runs"] })), 249);

    let running = served.enqueue(&json!(["hold"]));
    served.await_jobs([0, 1, 0]);
    assert_contains!(served.app.run(&["jobs", "retry", &running]).error(), "it is running now");
}

#[test]
fn an_apps_jobs_outlast_its_versions_count_as_its_storage_and_are_closed_to_other_tokens() {
    let mut served = apps::host_for_keeper(
        "storage = '1MiB'\ntoken = 'for-shop'\n[apps.other]\npath = '/other'\ntoken = 'for-other'\n\
         [admin]\nlisten = '127.0.0.1:0'\ntoken = 'for-all'\nread_token = 'to-read'",
    )
    .serve();
    let admin = served.admin_address();
    served.send(&apps::keeper(""), &[]).success();
    let later = |steps: Value| served.step(json!({ "enqueue": ["do", steps, 3_600_000] }));
    let id = later(json!([note("hush"), { "say": "x".repeat(600_000) }]));
    let id = id.as_str().unwrap();
    assert_contains!(later(json!("x".repeat(600_000)))["error"], "`storage`");

    let ask = |token: &str, request: &str| {
        let (method, url) = request.split_once(' ').unwrap();
        Connection::new(admin)
            .start(method, url, &[&format!("authorization: Bearer {token}")], "")
            .reply()
    };
    for (token, listed, statuses) in
        [("for-other", false, [404, 404, 404, 403]), ("to-read", true, [403; 4])]
    {
        let list = ask(token, "GET /jobs");
        assert_eq!((list.text().contains(id), list.text().contains("hush")), (listed, false));
        let requests = [
            format!("GET /jobs/{id}"),
            format!("POST /jobs/{id}/retry"),
            format!("DELETE /jobs/{id}"),
            "DELETE /jobs/failed?name=shop".into(),
        ];
        assert_eq!(requests.map(|request| ask(token, &request).status), statuses, "{token}");
    }
    assert_eq!(ask("for-shop", &format!("GET /jobs/{id}")).json()["handler"], "shop/app");

    served.send(&apps::keeper("timeout = '20s'"), &[]).success();
    ask("for-shop", &format!("POST /jobs/{id}/retry")).json();
    assert_eq!(served.done(), json!(["hush"]));
    eventually("its room to be free", || later(json!("x".repeat(600_000))).is_string());
}
