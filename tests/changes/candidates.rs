//! A candidate cannot hurt the live version, and a bad one does not pass.

use crate::live;
use crate::support::components::{Tiny, saying};
use crate::support::{App, Served, eventually};

fn with_two_versions(settings: &str) -> Served {
    let served = App::single(saying("one"), settings).serve();
    served.deploy(saying("two"), &[]).success();
    served
}

/// Sends requests until the host has logged `text`.
#[track_caller]
fn ask_until_logged(served: &Served, text: &str) {
    let mut connection = served.connect();
    eventually(text, || {
        connection.start("GET", "/", &[], "").reply();
        served.log().contains(text)
    });
}

#[test]
fn a_canary_that_hangs_takes_no_turn_of_the_live_version_and_is_rejected() {
    let served = App::probe("request", "max_concurrency = 4\ntimeout = '10m'").serve();
    served.deploy(saying("live"), &[]).success();
    let sticky = ["--canary", "50", "--sticky", "header:user", "--min-requests", "8"];
    served.deploy(crate::support::components::probe(), &sticky).success();
    let ask = |url, user: usize| {
        let mut connection = served.connect();
        connection.start("GET", url, &[&format!("user: {user}")], "");
        connection
    };
    let user = |on_live| (0..).find(|&n| (ask("/", n).reply().text() == "live") == on_live);
    let (on_live, on_canary) = (user(true).unwrap(), user(false).unwrap());

    let mut hanging = [(); 12].map(|()| ask("/hold", on_canary));
    for _ in 0..50 {
        assert_eq!(ask("/hold", on_live).reply().text(), "live");
    }
    served.await_log("rolled back", 1);
    for connection in &mut hanging {
        connection.reply().failed_with(503);
    }
    assert_eq!(ask("/hold", on_canary).reply().text(), "live");
}

#[test]
fn abort_drops_a_candidate_and_never_the_live_version() {
    let served = with_two_versions("");
    served.deploy(saying("three"), &["--canary", "100"]).success();
    assert_contains!(served.app.run(&["abort", "app"]).success(), "version 2 (");
    assert_contains!(served.app.run(&["abort", "app"]).success(), "nothing to change");
    assert_eq!(served.get("/").text(), "two");
}

#[test]
fn a_rollback_after_the_host_has_rejected_a_canary_goes_no_further() {
    let served = with_two_versions("");
    served.deploy(Tiny { status: 500, ..Tiny::OK }.build(), &["--canary", "50"]).success();
    ask_until_logged(&served, "rolled back");
    assert_contains!(served.app.run(&["rollback", "app"]).success(), "already rolled back");
    assert_eq!(served.get("/").text(), "two");
    served.app.run(&["rollback", "app"]).success();
    assert_eq!(served.get("/").text(), "one");
}

#[test]
fn a_route_moves_with_its_version() {
    let served = App::new("[handlers.other]").serve();
    served.deploy(saying("one"), &["--route", "/first"]).success();
    served.deploy(saying("two"), &["--route", "/moved", "--shadow"]).success();
    let statuses = || ["/first", "/moved"].map(|url| served.get(url).status);
    assert_eq!(statuses(), [200, 404]);
    served.app.run(&["promote", "app"]).success();
    assert_eq!(statuses(), [404, 200]);
    served.app.run(&["rollback", "app"]).success();
    assert_eq!(statuses(), [200, 404]);
}

#[test]
fn a_healthy_canary_steps_up_and_is_promoted() {
    let served = with_two_versions("");
    served.deploy(saying("three"), &["--canary", "20", "--auto", "--step", "100ms"]).success();
    ask_until_logged(&served, "a new version is live: healthy at 50%");
    assert_contains!(served.app.run(&["versions", "app"]).success(), "25%", "50%", "promote");
}

#[test]
fn auto_rejects_a_canary_for_its_4xx_or_its_latency_and_a_plain_canary_stays() {
    let counting = "(loop (br_if 0 (i32.lt_u \
        (local.tee $i (i32.add (local.get $i) (i32.const 1))) (i32.const 200000000))))";
    let cases =
        [(Tiny { status: 404, ..Tiny::OK }, "4xx"), (Tiny { code: counting, ..Tiny::OK }, "slow")];
    for (canary, reason) in cases {
        let served = with_two_versions("");
        served.deploy(canary.build(), &["--canary", "50", "--min-requests", "8"]).success();
        let answers = (0..).map(|_| served.get("/"));
        assert_eq!(answers.filter(|reply| reply.text() != "two").take(10).count(), 10);
        assert_eq!(served.status()["candidate"]["version"], 3);

        let flags = ["--canary", "50", "--min-requests", "8", "--auto"];
        served.deploy(canary.build(), &flags).success();
        ask_until_logged(&served, "rolled back");
        assert_contains!(served.log(), reason);
        assert_eq!(served.status()["live"], 2);
    }
}

#[test]
fn promoting_a_canary_that_has_failed_warns_with_the_counts() {
    let served = with_two_versions("");
    served.deploy(Tiny { status: 500, ..Tiny::OK }.build(), &["--canary", "100"]).success();
    for _ in 0..12 {
        served.get("/");
    }
    let promoted = served.app.run(&["promote", "app"]);
    assert_contains!(promoted.stderr, "warning", "12 of 12");
    promoted.success();
}

#[test]
fn the_subscribers_of_a_removed_handler_are_sent_away() {
    let served = live::app("").serve();
    let mut listener = live::listen(&served, "to=news", &[]);
    served.app.run(&["remove", "app"]).success();
    listener.await_text("0\r\n\r\n");
}
