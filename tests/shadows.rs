//! A new version on copies of the traffic.

use std::fs;

use serde_json::{Value, json};

use crate::support::components::{Tiny, padded, probe, saying};
use crate::support::{App, Served, eventually};

on_both_stores![
    a_shadow_is_compared_on_get_and_head_and_answers_nobody_until_promoted,
    a_shadow_can_read_but_not_write_until_it_is_promoted,
];

fn report_after(served: &Served, compared: u64) -> Value {
    let report = || served.status()["candidate"]["shadow"].take();
    eventually("the comparisons", || report()["compared"] == compared);
    report()
}

fn a_shadow_is_compared_on_get_and_head_and_answers_nobody_until_promoted() {
    let served = App::single(saying("the old text"), "").serve();
    served.deploy(saying("the new\ntext"), &["--shadow"]).success();
    assert_eq!(served.request("POST", "/", &[], "body").text(), "the old text");
    served.request("HEAD", "/head", &[], "");
    for n in 0..9 {
        assert_eq!(served.get(&format!("/page?{n}")).text(), "the old text");
    }

    let report = report_after(&served, 10);
    assert_eq!(
        (&report["differed"], report["differences"].as_array().unwrap().len()),
        (&json!(10), 5)
    );
    assert_contains!(
        served.app.run(&["status"]).success(),
        "10 of 10 answers differed",
        "  GET /page?0: body at byte 4\n    live:   the old text\n    shadow: the new\\ntext\n"
    );
    served.app.run(&["promote", "app"]).success();
    assert_eq!(served.get("/").text(), "the new\ntext");
}

#[test]
fn a_difference_names_its_part_and_a_cookies_value_is_none() {
    let with = |headers| Tiny { headers, ..Tiny::OK };
    let served = App::single(with(&[("set-cookie", "id=secret")]).build(), "").serve();
    for (candidate, part, shown) in [
        (with(&[("set-cookie", "id=other")]), Value::Null, ""),
        (with(&[("set-cookie", "key=secret")]), json!("header set-cookie"), "key"),
        (with(&[("set-cookie", "id=1"), ("allow", "GET")]), json!("header allow"), "GET"),
        (
            Tiny { code: "unreachable", ..Tiny::OK },
            json!("status"),
            "500 Internal Server Error: the guest trapped",
        ),
    ] {
        served.deploy(candidate.build(), &["--shadow"]).success();
        assert_eq!(served.get("/").status, 200);
        let report = report_after(&served, 1);
        assert_eq!(report["differences"][0]["part"], part);
        assert!(
            report["differences"][0]["candidate"].as_str().unwrap_or_default().starts_with(shown)
        );
        assert!(!report.to_string().contains("secret"));
    }
}

fn a_shadow_can_read_but_not_write_until_it_is_promoted() {
    let app = App::single(saying("kept"), "dirs.'/out' = { path = 'out', writable = true }");
    let served = app.with("out/file", "kept").serve();
    served.deploy(probe(), &["--shadow"]).success();
    served.request("GET", "/write?/out/file", &[], "changed");
    served.get("/read?/out/file");

    let report = report_after(&served, 2);
    assert_eq!(report["differences"][0]["candidate"], "403 Forbidden");
    assert_eq!(report["differences"][1]["part"], "header content-type", "the read succeeded");
    assert_eq!(fs::read(served.app.path("out/file")).unwrap(), b"kept");

    served.app.run(&["promote", "app"]).success();
    assert_eq!(served.request("GET", "/write?/out/file", &[], "changed").status, 200);
}

#[test]
fn a_shadow_that_hangs_holds_up_no_request_and_no_more_than_its_budget() {
    let served = App::single(saying("live"), "timeout = '1h'\nmax_concurrency = 1").serve();
    served.deploy(padded(probe(), 1), &["--shadow"]).success();
    let mut connection = served.connect();
    for _ in 0..200 {
        assert_eq!(connection.start("GET", "/sleep", &[], "").reply().text(), "live");
    }
    assert_eq!(report_after(&served, 0)["skipped"], 200 - 128);

    served.app.run(&["rollback", "app"]).success();
    served.await_log("unfinished handler=app(shadow)", 1);
}
