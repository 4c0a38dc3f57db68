//! The dashboard, in Chromium. It leaves its screenshots in the target folder, under `tmp/screenshots`.

use serde_json::{Value, json};

use super::keeper;
use crate::data::{self, insert};
use crate::support::components::{self, padded, saying};
use crate::support::{App, Browser, Connection, Served, eventually};

const MARKUP: &str = "<img src=x onerror=alert(1)>";

fn open(served: &Served) -> Option<(Browser, String)> {
    let mut browser = Browser::open("about:blank")?;
    let link = served.app.run(&["dashboard"]).success();
    browser.visit(link.trim());
    Some((browser, link.split('#').next().unwrap().into()))
}

impl Browser {
    #[track_caller]
    fn await_text(&mut self, selector: &str, text: &str) {
        eventually(&format!("{text} in {selector}"), || self.text(selector).contains(text));
    }

    #[track_caller]
    fn await_element(&mut self, selector: &str) {
        eventually(selector, || {
            self.evaluate(&format!("!!document.querySelector({selector:?})")) == true
        });
    }

    #[track_caller]
    fn press(&mut self, selector: &str) {
        self.await_element(selector);
        self.click(selector);
    }

    /// Saves the view as it looks on a desk and on a phone, in light and in dark.
    fn photograph_all(&mut self, view: &str) {
        for (scheme, width) in [("dark", 360), ("light", 360), ("dark", 1280), ("light", 1280)] {
            self.prefer(scheme);
            self.photograph(&format!("dashboard-{view}-{scheme}-{width}"), width);
        }
    }
}

#[test]
fn a_failure_is_found_read_and_replayed() {
    let served = keeper("errors", "").serve();
    let Some((mut browser, page)) = open(&served) else { return };
    let reply = served.take(
        &json!([insert(1), { "say": MARKUP }, { "panic": MARKUP }]),
        &["cookie: sid=hush-hush"],
    );
    browser.await_text("#handlers", "app");
    assert_eq!(browser.evaluate("location.href.includes('key')"), false);
    browser.photograph_all("overview");

    browser.press("a[href='#/errors']");
    browser.await_text("#causes", MARKUP);
    browser.press("#causes .cause a.message");
    browser.await_text("#timeline", "INSERT INTO notes (id) VALUES (1)");
    assert_contains!(browser.text("#main"), reply.id(), "keeper/src/lib.rs", "keeper::");
    browser.press("[data-action=replay]");
    browser.await_element("#replay-result .verdict[data-same=true]");
    assert_eq!(browser.evaluate("document.body.innerHTML.includes('hush-hush')"), false);
    browser.photograph_all("failure");

    browser.press("a[href='#/log']");
    browser.await_text("#log", MARKUP);
    browser.photograph_all("log");
    assert_eq!(browser.evaluate("document.querySelectorAll('#main img').length"), 0);
    let origin = page.strip_suffix("dashboard/").unwrap();
    let foreign = format!(
        "performance.getEntriesByType('resource').map(one => one.name).filter(url => !url.startsWith({origin:?}))"
    );
    assert_eq!(browser.evaluate(&foreign), json!([]));

    browser.evaluate("sessionStorage.clear()");
    browser.visit(&page);
    browser.await_element("#sign-in");
}

#[test]
fn a_candidate_is_compared_aborted_promoted_and_rolled_back() {
    let served = App::single(saying("one"), "").serve();
    let Some((mut browser, _)) = open(&served) else { return };
    served.deploy(saying(MARKUP), &["--shadow"]).success();
    served.get("/");
    browser.press("#handlers a[href='#/handlers/app']");
    browser.await_text("#differences", MARKUP);
    for chart in ["requests", "errors", "p50", "p99"] {
        browser.await_element(&format!("#chart-{chart} .mark"));
    }
    browser.photograph_all("shadow");
    browser.press("[data-action=abort]");
    browser.press("[data-action=confirm]");
    eventually("the abort", || served.status()["candidate"].is_null());

    served.deploy(saying("three"), &["--canary", "50"]).success();
    browser.await_text("#state", "Canary");
    browser.press("[data-action=promote]");
    browser.press("[data-action=cancel]");
    assert_eq!(served.status()["live"], 1);
    // By keyboard alone.
    browser.tab_to("[data-action=promote]");
    browser.key("Enter");
    browser.await_element("dialog[open]");
    browser.tab_to("[data-action=confirm]");
    browser.key("Enter");
    eventually("the promotion", || served.status()["live"] == 3);

    browser.press(".page-heading [data-action=rollback]");
    browser.await_text("#confirm-effect", "1");
    browser.press("[data-action=confirm]");
    served.await_answer("/", "one");
}

#[test]
fn traffic_is_counted_for_each_version_and_interval() {
    let served = keeper("off", "").serve();
    let points = || {
        let answer = served.ask_admin("GET /handlers/app/traffic", b"");
        let traffic: Value =
            serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap();
        (traffic["now"].as_u64().unwrap(), traffic["versions"].clone())
    };
    let total = |version: &Value, key: &str| -> u64 {
        version["points"].as_array().unwrap().iter().map(|point| point[key].as_u64().unwrap()).sum()
    };
    assert_eq!(points().1, json!([]));
    served.get(&data::url("/do", &json!([])));
    served.get(&data::url("/do", &json!(["trap"])));
    // The next request falls in a later interval.
    let (start, _) = points();
    eventually("the interval to end", || points().0 > start - start % 5 + 5);
    served.get(&data::url("/do", &json!([])));
    served.deploy(padded(components::keeper(), 1), &[]).success();
    served.get(&data::url("/do", &json!([])));

    let (_, versions) = points();
    assert_eq!(
        [0, 1].map(|n| [total(&versions[n], "requests"), total(&versions[n], "errors")]),
        [[3, 1], [1, 0]]
    );
    assert_eq!(versions[0]["points"].as_array().unwrap().last().unwrap()["requests"], 1);
}

#[test]
fn a_token_is_traded_for_a_key_that_ends_at_sign_out() {
    let mut served =
        App::single(saying("one"), "[admin]\nlisten = '127.0.0.1:0'\ntoken = 'for-all'").serve();
    let admin = served.admin_address();
    let Some(mut browser) = Browser::open(&format!("http://{admin}/dashboard/")) else { return };
    browser.await_element("#token");
    browser.fill("#token", "for-all");
    browser.press("#sign-in button");
    browser.await_text("#handlers", "app");
    let key = browser.evaluate("sessionStorage.getItem('wrack-key')");
    let key = format!("authorization: Bearer {}", key.as_str().unwrap());
    let status = |url| Connection::new(admin).start("GET", url, &[&key], "").reply().status;
    assert_eq!(["/handlers", "/kv"].map(status), [200, 403]);

    browser.press("#header button");
    eventually("the key to end", || status("/handlers") == 401);
}

#[test]
fn jobs_are_listed_retried_and_dropped() {
    let served = keeper("errors", "jobs = { attempts = 1 }").serve();
    let Some((mut browser, _)) = open(&served) else { return };
    let failing = served.enqueue(&json!([{ "panic": MARKUP }]));
    served.enqueue(&json!(["hold"]));
    served.step(json!({ "enqueue": ["do?[]", [], 3_600_000] }));
    served.await_jobs([1, 1, 1]);
    browser.press("a[href='#/jobs']");
    browser.await_text("#failed-jobs", MARKUP);
    assert_contains!(browser.text("#waiting-jobs"), "due in");
    browser.photograph_all("jobs");

    browser.press("#waiting-jobs [data-action=retry]");
    served.await_jobs([0, 1, 1]);
    browser.press(&format!("[data-job='{failing}'] [data-action=drop]"));
    browser.press("#failed-jobs [data-action=confirm]");
    browser.await_text("#outcome", "The job is dropped.");
    served.await_jobs([0, 1, 0]);
}
