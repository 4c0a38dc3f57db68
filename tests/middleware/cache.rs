//! `cache`. The probe's `/id` answers with the request's id, so an equal answer is a hit.

use super::{app, serve};
use crate::support::components::{padded, probe};
use crate::support::{Served, eventually};

const FRESH: &str = "x-set-cache-control: max-age=600";
const PUBLIC: &str = "x-set-cache-control: public, max-age=600";

fn id(served: &Served, url: &str, headers: &[&str]) -> String {
    served.request("GET", url, headers, "").text().into()
}

#[test]
fn only_what_may_be_shared_is_given_again() {
    let served = serve(&[
        ("cache", ""),
        ("token-auth", "host = 'key.test'\nheader = 'x-key'\ntokens = 't'"),
    ]);
    let cases: &[(&[&str], &[&str], bool)] = &[
        (&[FRESH], &[], true),
        (&["x-set-cache-control: S-MaxAge=600, max-age=0"], &[], true),
        (&[FRESH, "x-status: 404"], &[], true),
        (&[PUBLIC, "cookie: a=1"], &["cookie: a=2"], true),
        (&[FRESH, "x-set-vary: Accept", "accept: a"], &["accept: a"], true),
        (&[FRESH, "x-set-vary: Accept", "accept: a"], &["accept: b"], false),
        (&[FRESH, "x-set-vary: *"], &[], false),
        (&[], &[], false),
        (&["x-set-cache-control: max-age=600, private=\"x\""], &[], false),
        (&["x-set-cache-control: max-age=600, no-store"], &[], false),
        (&["x-set-cache-control: max-age=600, no-cache"], &[], false),
        (&[FRESH, "x-set-age: 600"], &[], false),
        (&[FRESH, "x-status: 500"], &[], false),
        (&[PUBLIC, "x-set-set-cookie: a=1"], &[], false),
        (&[PUBLIC, "authorization: x"], &[], false),
        (&[PUBLIC, "host: key.test", "x-key: t"], &["host: key.test"], false),
        (&[FRESH, "cookie: a=1"], &[], false),
        (&[FRESH], &["cookie: a=1"], false),
        (&[PUBLIC], &["authorization: x"], false),
        (&[FRESH], &["cache-control: no-cache"], false),
        (&[FRESH], &["host: other.test"], false),
    ];
    for (n, &(first, second, is_hit)) in cases.iter().enumerate() {
        let url = format!("/id?{n}");
        assert_eq!(
            id(&served, &url, first) == id(&served, &url, second),
            is_hit,
            "{first:?}, then {second:?}"
        );
    }
}

#[test]
fn an_entry_has_an_age_answers_head_and_conditions_and_expires() {
    let served = serve(&[("cache", "")]);
    id(&served, "/id", &[FRESH, "x-set-etag: \"a\""]);
    let head = served.request("HEAD", "/id", &[], "");
    assert!(head.header("age").is_some() && head.header("content-length") == Some("16"));
    assert_eq!(served.request("GET", "/id", &["if-none-match: \"a\""], "").status, 304);

    let brief = id(&served, "/id?brief", &["x-set-cache-control: max-age=1"]);
    eventually("it to expire", || id(&served, "/id?brief", &[]) != brief);
}

#[test]
fn a_write_or_a_swap_drops_entries_but_not_another_handlers() {
    let served = app(&[("cache", "")]).serve();
    served.app.run(&["deploy", "other", "app.wasm", "--route", "/other"]).success();
    let ask = |url| id(&served, url, &[FRESH]);
    let first = ask("/id");
    let other = ask("/other/id");
    served.request("POST", "/id", &[], "");
    let second = ask("/id");
    assert!(second != first && second == ask("/id"));

    served.deploy(padded(probe(), 1), &[]).success();
    assert!(ask("/id") != second && ask("/other/id") == other);
    served.deploy(padded(probe(), 2), &["--canary", "50"]).success();
    assert_ne!(ask("/id"), ask("/id"), "a canary's answers must not reach everyone");
}

#[test]
fn misses_that_come_together_run_the_guest_once() {
    let served = serve(&[("cache", "")]);
    let start = |headers: &[&str]| {
        let mut connection = served.connect();
        connection.start("GET", "/hold", headers, "");
        connection
    };
    // The first to ask leaves, and one of the others has to take over.
    let leaver = start(&[FRESH]);
    served.await_log("holding", 1);
    let mut waiting = [(); 8].map(|()| start(&[FRESH]));
    assert_eq!(served.settled_log().matches("holding").count(), 1);
    drop(leaver);
    served.await_log("holding", 2);

    served.app.release();
    assert!(waiting.iter_mut().all(|connection| connection.reply().text() == "released"));
    assert_eq!(served.settled_log().matches("holding").count(), 2);
}

#[test]
fn it_stays_within_its_size_and_keeps_compressed_variants_apart() {
    let served =
        serve(&[("cache", "max_size = '30KiB'\nmax_entry = '10KiB'"), ("compression", "")]);
    let is_hit = |size: u32, more| {
        let headers = [FRESH, "x-set-content-type: text/plain", more];
        served.request("GET", &format!("/bytes?{size}"), &headers, "").header("age").is_some()
    };
    assert_eq!([11_000, 11_000].map(|size| is_hit(size, "a: b")), [false, false]);
    assert_eq!(
        [9001, 9002, 9003, 9001, 9004, 9001, 9002].map(|size| is_hit(size, "a: b")),
        [false, false, false, true, false, true, false]
    );
    assert_eq!(
        ["accept-encoding: gzip", "a: b", "accept-encoding: gzip"].map(|more| is_hit(500, more)),
        [false, false, true]
    );
}
