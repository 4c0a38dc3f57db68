//! A new version on a share of the traffic.

use crate::support::components::{Tiny, saying};
use crate::support::{App, Served, eventually};

on_both_stores![
    a_canary_takes_its_share_until_it_is_promoted_or_rolled_back,
    a_sticky_canary_keeps_its_clients_through_a_restart_and_a_larger_share,
    a_failing_canary_is_rolled_back_and_the_log_and_history_say_why,
    a_canary_stays_if_the_live_version_fails_as_much_or_the_margin_allows_it,
];

/// For each of `count` requests, whether the canary answered it.
fn sample(served: &Served, count: usize, header: impl Fn(usize) -> String) -> Vec<bool> {
    let mut connection = served.connect();
    (0..count)
        .map(|n| connection.start("GET", "/", &[&header(n)], "").reply().text() != "old")
        .collect()
}

fn share(sample: &[bool]) -> usize {
    100 * sample.iter().filter(|&&by_canary| by_canary).count() / sample.len()
}

fn anonymous(_: usize) -> String {
    "accept: */*".into()
}

fn a_canary_takes_its_share_until_it_is_promoted_or_rolled_back() {
    let served = App::single(saying("old"), "").serve();
    assert_contains!(
        served.deploy(saying("new"), &["--canary", "10"]).success(),
        "on trial beside version 1"
    );
    assert!((7..=13).contains(&share(&sample(&served, 1000, anonymous))));
    assert_contains!(served.app.run(&["status"]).success(), "canary 10%");

    served.app.run(&["rollback", "app"]).success();
    assert_eq!(share(&sample(&served, 100, anonymous)), 0);
    served.deploy(saying("new"), &["--canary", "10%"]).success();
    assert_contains!(served.app.run(&["promote", "app"]).success(), "version 3 (", "is live");
    assert_eq!(share(&sample(&served, 100, anonymous)), 100);
    served.app.run(&["rollback", "app"]).success();
    assert_eq!(served.get("/").text(), "old");
}

fn a_sticky_canary_keeps_its_clients_through_a_restart_and_a_larger_share() {
    let by_cookie = |n| format!("cookie: xuser=0; user={n}; theme=dark");
    let by_header = |n| format!("X-User: {n}");
    for (by, header) in
        [("cookie:user", &by_cookie as &dyn Fn(usize) -> String), ("header:X-User", &by_header)]
    {
        let served = App::single(saying("old"), "").serve();
        served.deploy(saying("new"), &["--canary", "20", "--sticky", by]).success();
        let first = sample(&served, 300, header);
        assert!((10..=30).contains(&share(&first)));

        let served = served.kill().serve();
        assert_eq!(sample(&served, 300, header), first);
        assert_contains!(
            served.deploy(saying("new"), &["--canary", "60", "--sticky", by]).success(),
            "version 2 ("
        );
        let wider = sample(&served, 300, header);
        assert!(
            share(&wider) > 45 && first.iter().zip(&wider).all(|(&before, &now)| now || !before)
        );
    }
}

fn a_failing_canary_is_rolled_back_and_the_log_and_history_say_why() {
    for failing in [Tiny { status: 500, ..Tiny::OK }, Tiny { code: "unreachable", ..Tiny::OK }] {
        let served = App::single(saying("old"), "").serve();
        served.deploy(failing.build(), &["--canary", "50", "--min-requests", "7"]).success();
        let failures = sample(&served, 200, anonymous).into_iter().filter(|&by_canary| by_canary);
        assert_eq!(failures.count(), 7);

        let why = "the canary, version 2, failed 7 of 7 requests, and the live version 0 of";
        served.await_log(why, 1);
        eventually("the candidate to go", || served.status()["candidate"].is_null());
        assert_contains!(served.app.run(&["status"]).success(), why);
        assert_contains!(served.kill().serve().app.run(&["versions", "app"]).success(), why);
    }
}

fn a_canary_stays_if_the_live_version_fails_as_much_or_the_margin_allows_it() {
    let failing = |body| Tiny { status: 500, body, ..Tiny::OK }.build();
    for (live, margin) in [(failing("old"), "5"), (saying("old"), "100")] {
        let served = App::single(live, "").serve();
        served.deploy(failing("new"), &["--canary", "50", "--error-margin", margin]).success();
        assert!(share(&sample(&served, 200, anonymous)) > 40);
        assert_eq!(served.status()["candidate"]["version"], 2);
    }
}
