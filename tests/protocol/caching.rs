//! `cache`, with requests and responses that are not plain pages.

use super::behind;
use super::proxies::handshake;
use crate::live;
use crate::streaming::STANDARD_02;
use crate::support::{App, Served, eventually};

const FRESH: &str = "x-set-cache-control: max-age=600";

/// A cache in front of a middleware that makes every response cacheable.
const CACHING_ALL: &str = "[[middleware]]\nuse = 'cache'\n[[middleware]]\nuse = 'headers'\nset.cache-control = 'max-age=600'";

fn is_hit(served: &Served, url: &str, headers: &[&str]) -> bool {
    served.get_with(url, headers).header("age").is_some()
}

#[test]
fn a_handshake_is_not_answered_with_a_stored_page() {
    let served = live::app(CACHING_ALL).serve();
    let url = "/listen?to=news&status=203";
    served.get(url);
    assert!(is_hit(&served, url, &["upgrade: h2c"]));
    let upgrade = ["connection: upgrade", "upgrade: websocket"];
    assert!(!is_hit(&served, url, &upgrade));
    assert_eq!(handshake(&served, "/listen?to=news", &[]), 101);
}

#[test]
fn a_stream_is_sent_as_it_comes_and_stored_only_if_it_ends_well() {
    let served = live::app(CACHING_ALL).serve();
    let mut listener = live::listen(&served, "to=news", &[]);
    live::publish(&served, "news", "at once");
    listener.await_text("at once");

    let served = App::single(&*STANDARD_02, CACHING_ALL).serve();
    let first = served.get("/bytes?12");
    let second = served.get("/bytes?12");
    assert!(second.header("age").is_some() && first.body == second.body);
    for url in ["/bytes?20", "/unfinished"] {
        served.get(url);
        assert!(!is_hit(&served, url, &[]), "{url}");
    }
}

#[test]
fn only_a_write_to_its_own_url_keeps_a_page_from_being_stored() {
    let served = behind("cache", "").serve();
    let mut slow = ["/hold?a", "/hold?b"].map(|url| {
        let mut connection = served.connect();
        connection.start("GET", url, &[FRESH], "");
        connection
    });
    served.await_log("holding", 2);
    for number in 0..100 {
        served.request("POST", &format!("/other{number}"), &[], "");
    }
    served.app.release();
    for connection in &mut slow {
        connection.reply();
    }
    assert!(is_hit(&served, "/hold?a", &[]));
    served.request("POST", "/hold?a", &["host: LOCALHOST:80"], "");
    assert_eq!(["/hold?a", "/hold?b"].map(|url| is_hit(&served, url, &[])), [false, true]);
}

#[test]
fn freshness_is_worked_out_as_rfc_9111_has_it() {
    let served = behind("cache", "").serve();
    let cases: &[(&[&str], bool)] = &[
        (&["x-set-cache-control: max-age=99999999999999999999999"], true),
        (&["x-set-cache-control: x=\"a, max-age=60, b\""], false),
        (&["x-set-cache-control: max-age=60, x=\"a,public,b\"", "cookie: a=1"], false),
        (&[FRESH, "x-set-date: Wed, 01 Jan 2020 00:00:00 GMT"], false),
        (&[FRESH, "x-set-age: 99999999999999999999999"], false),
        (&[FRESH, "if-match: *"], false),
    ];
    for (number, (headers, is_stored)) in cases.iter().enumerate() {
        let id = || served.get_with(&format!("/id?{number}"), headers).body;
        assert_eq!(id() == id(), *is_stored, "{headers:?}");
    }

    served.get_with("/id", &[FRESH]);
    let date = served.get("/id").header("date").unwrap().to_owned();
    eventually("it to age", || served.get("/id").header("age") == Some("2"));
    assert_eq!(served.get("/id").header("date"), Some(&*date));
}
