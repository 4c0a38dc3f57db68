//! A shadow that is fed from the live request's recording.

use serde_json::{Value, json};

use super::{SESSIONS, behind, keeper};
use crate::apps;
use crate::data::{self, cookie, insert};
use crate::support::components::{self, padded, probe, saying};
use crate::support::{App, Served, Upstream, eventually};

impl Served {
    /// The report of the shadow of `name`, once it has dealt with this many requests.
    #[track_caller]
    pub(crate) fn shadow_report(&self, name: &str, requests: u64) -> Value {
        let mut report = Value::Null;
        eventually("the shadow", || {
            let status = self.app.run(&["versions", name, "--json"]).success();
            report = serde_json::from_str::<Value>(&status).unwrap()["candidate"]["shadow"].take();
            report["compared"].as_u64().unwrap() + report["skipped"].as_u64().unwrap() == requests
        });
        report
    }
}

fn alike(compared: u64, skipped: u64) -> Value {
    json!({ "compared": compared, "differed": 0, "skipped": skipped, "differences": [] })
}

/// Sends four requests that use the time, chance, the session and each kind of write.
fn use_everything(served: &Served, origin: &str) {
    let steps = |id| {
        json!([
            "now", "chance", insert(id), { "query": "SELECT * FROM notes" }, { "increment": [null, "n", 1, null] },
            { "remember": ["id", id] }, "flashes", { "flash": "saved" }, { "post": [origin, "once"] },
        ])
    };
    let first = served.take(&steps(1), &[]);
    let visitor = cookie(&first);
    served.take(&steps(2), &[&visitor]).json();
    served.request("GET", &data::url("/do", &steps(3)), &[&visitor], "").json();
    served.take(&json!(["destroy"]), &[&visitor]).json();
}

fn assert_done_once(served: &Served, upstream: &Upstream) {
    assert_eq!((served.notes(), upstream.bodies().len()), (vec![1, 2, 3], 3));
    assert_eq!(served.step(json!({ "get": [null, "n"] })), 3);
}

#[test]
fn the_same_code_never_differs_and_writes_nothing_twice() {
    let (upstream, origin) = Upstream::echoing();
    let served = keeper("off", &format!("allow_hosts = '{origin}'\n{SESSIONS}")).serve();
    served.deploy(padded(components::keeper(), 1), &["--shadow", "--all-methods"]).success();
    use_everything(&served, &origin);
    assert_eq!(served.shadow_report("app", 4), alike(4, 0));
    assert_contains!(served.app.run(&["status"]).success(), "shadow, all methods");
    assert_done_once(&served, &upstream);
    assert_eq!(
        served.list("recordings", "recordings"),
        [Value::Null; 0],
        "a shadow's recordings are not kept"
    );
}

#[test]
fn the_same_app_never_differs_though_its_middleware_sets_cookies() {
    let (upstream, origin) = Upstream::echoing();
    let served = apps::host_for_keeper(&format!("allow_hosts = '{origin}'")).serve();
    let source = apps::keeper(&format!("allow_hosts = '{origin}'\n{SESSIONS}"));
    served.send(&source, &[]).success();
    served.send(&source.with("gate/other", ""), &["--shadow", "--all-methods"]).success();
    use_everything(&served, &origin);
    assert_eq!(served.shadow_report("shop", 4), alike(4, 0));
    assert_done_once(&served, &upstream);
}

#[test]
fn a_write_that_differs_is_shown_and_not_done_and_a_new_read_is_made() {
    let served = apps::host_for_keeper("").serve();
    let source = |write: &str, read: &str| {
        apps::keeper(&format!("env = {{ WRITE = {write:?}, READ = {read:?} }}"))
    };
    served
        .send(&source("INSERT INTO notes (id) VALUES (1)", "SELECT count(*) AS n FROM notes"), &[])
        .success();
    let shadow = source("INSERT INTO notes (id) VALUES (2)", "SELECT count(id) AS n FROM notes");
    served.send(&shadow, &["--shadow", "--all-methods"]).success();

    served.take(&json!([{ "query_from": "WRITE" }]), &[]).json();
    served.take(&json!([{ "query_from": "READ" }]), &[]).json();
    let report = served.shadow_report("shop", 2);
    let difference = json!({
        "request": "POST /do",
        "part": "write",
        "live": "sql.query INSERT INTO notes (id) VALUES (1)",
        "candidate": "sql.query INSERT INTO notes (id) VALUES (2)",
    });
    assert_eq!((&report["compared"], &report["differences"]), (&json!(2), &json!([difference])));
    assert_eq!(served.notes(), [1]);
}

#[test]
fn a_write_that_the_shadow_leaves_out_differs_and_its_credentials_are_hidden() {
    let served = keeper("off", "").serve();
    served
        .deploy(
            components::Tiny {
                body: "[null]",
                headers: &[("content-type", "application/json")],
                ..components::Tiny::OK
            }
            .build(),
            &["--shadow"],
        )
        .success();
    served.get(&data::url("/do", &json!([{ "set": [null, "api-token", "t0p", null] }]))).json();
    let difference = &served.shadow_report("app", 1)["differences"][0];
    assert_eq!(
        (&difference["live"], &difference["candidate"]),
        (&json!("kv.set api-token with [hidden]"), &json!("nothing"))
    );
}

#[test]
fn what_a_recording_cannot_carry_is_skipped_and_is_no_difference() {
    let served = App::probe("reuse", "").serve();
    served.deploy(padded(probe(), 1), &["--shadow", "--all-methods"]).success();
    for url in ["/id", "/id", "/count"] {
        served.get(url);
    }
    served.request("POST", "/body", &[], vec![0; 3 << 20]);
    assert_eq!(served.shadow_report("app", 4), alike(2, 2));

    served.deploy(saying("other"), &["--shadow"]).success();
    served.get("/id");
    assert_eq!(
        served.shadow_report("app", 1)["differed"],
        1,
        "a reused instance hides no real difference"
    );
}

#[test]
fn a_handler_in_front_and_a_rate_limit_make_no_difference_and_a_lost_grant_does() {
    let (upstream, origin) = Upstream::echoing();
    let grant = format!("allow_hosts = '{origin}'");
    let served = apps::host_for_keeper(&grant).serve();
    served.send(&apps::keeper(&format!("{grant}\n{SESSIONS}")), &[]).success();
    let limit = "[[middleware]]\nuse = 'rate-limit'\nrequests = 3\nper = '1h'";
    let passing = components::Tiny { status: 404, ..components::Tiny::OK };
    let shadow = behind(passing, apps::keeper(&format!("{grant}\n{SESSIONS}{limit}")));
    served.send(&shadow, &["--shadow", "--all-methods"]).success();
    use_everything(&served, &origin);
    assert_eq!(served.shadow_report("shop", 4), alike(3, 1));
    assert_done_once(&served, &upstream);

    served.send(&apps::keeper(SESSIONS), &["--shadow", "--all-methods"]).success();
    served.take(&json!([{ "fetch": origin }]), &[]);
    assert_eq!(served.shadow_report("shop", 1)["differences"][0]["part"], "grant");
}

#[test]
fn a_body_that_differs_is_shown_and_not_its_tag() {
    let served = apps::host("").serve();
    let source = |text| App::single(saying(text), "[[middleware]]\nuse = 'etag'");
    served.send(&source("one"), &[]).success();
    served.send(&source("other"), &["--shadow"]).success();
    served.get("/");
    assert_eq!(served.shadow_report("shop", 1)["differences"][0]["part"], "body at byte 1");
}
