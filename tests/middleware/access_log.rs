//! `access-log`.

use std::fs;
use std::io::BufRead;

use regex_lite::Regex;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::{app, serve};
use crate::support::{Served, eventually};

fn lines(served: &Served, count: usize) -> Vec<String> {
    let read = || fs::read_to_string(served.app.path("logs/access")).unwrap();
    eventually("the lines", || read().matches('\n').count() >= count);
    read().lines().map(Into::into).collect()
}

#[track_caller]
fn assert_matches(line: &str, pattern: &str) {
    assert!(Regex::new(&format!("^{pattern}$")).unwrap().is_match(line), "{line}");
}

#[test]
fn a_combined_line_has_every_field_and_a_clients_text_cannot_end_one() {
    let served =
        serve(&[("access-log", "file = 'logs/access'"), ("token-auth", "tokens = 'hunter2'")]);
    let reply = served.request(
        "GET",
        "/id?a=1",
        &["authorization: Bearer hunter2", "referer: /from", "user-agent: a\" \"é\tb\\"],
        "",
    );
    served.get("/").failed_with(401);

    let lines = lines(&served, 2);
    let start = r"127\.0\.0\.1 - token-1 \[\d\d/\w{3}/20\d\d:\d\d:\d\d:\d\d \+0000\]";
    let request =
        regex_lite::escape(r#""GET /id?a=1 HTTP/1.1" 200 16 "/from" "a\" \"\xc3\xa9\x09b\\""#);
    assert_matches(
        &lines[0],
        &format!(
            r"{start} {request} handler=app version=1 duration_ms=\d+\.\d{{3}} request_id={}",
            reply.text()
        ),
    );
    assert_matches(&lines[1], r#"127\.0\.0\.1 - - .* 401 46 "-" "-" handler=- version=- .*"#);
}

#[test]
fn json_counts_streamed_bytes_notes_a_client_that_left_and_can_drop_queries() {
    let entries = [
        ("access-log", "file = 'logs/access'\nformat = 'json'\nquery = false"),
        ("static", "dir = 'files'"),
    ];
    let served = app(&entries).with("files/large", vec![0; 1 << 20]).serve();
    served.request("GET", "/large?key=hunter2", &["referer: /a?key=hunter2"], "");
    lines(&served, 1);
    let leaving = served.begin("/sleep");
    served.await_log("sleeping", 1);
    drop(leaving);

    let fields = |line: &String| {
        let line: Value = serde_json::from_str(line).unwrap();
        json!(["url", "referer", "status", "bytes"].map(|key| &line[key]))
    };
    let logged = Vec::from_iter(lines(&served, 2).iter().map(fields));
    assert_eq!(logged, [json!(["/large", "/a", 200, 1 << 20]), json!(["/sleep", null, 499, 0])]);
}

#[test]
fn only_with_it_does_serve_print_a_line_a_request_and_the_last_is_not_lost_at_exit() {
    for (entries, expected) in [(&[("access-log", "format = 'common'")][..], 3), (&[], 0)] {
        let mut served = serve(entries);
        (0..3).for_each(|_| drop(served.get("/count")));
        served.signal(Signal::TERM);
        assert!(served.await_exit().success());
        let printed: Vec<_> = (&mut served.stdout).lines().skip(1).map(Result::unwrap).collect();
        assert_eq!((printed.len(), served.log().contains("/count")), (expected, false));
        for line in &printed {
            assert_matches(line, r#".* "GET /count HTTP/1.1" 200 1 handler=app .*"#);
        }
    }
}

#[test]
fn a_log_that_is_full_or_stuck_stalls_no_request_and_its_losses_are_counted() {
    // Nothing reads the server's stdout here, so writing to it blocks for good.
    let url = format!("/count?{}", "x".repeat(8000));
    let mut served = serve(&[("access-log", ""), ("access-log", "file = '/dev/full'")]);
    let mut connection = served.connect();
    for _ in 0..1500 {
        assert_eq!(connection.start("GET", &url, &[], "").reply().status, 200);
    }
    served.await_log("lines of the log /dev/full: No space left on device", 1);
    served.await_log("total=1500", 1);

    // Once it is read again, the stuck one reports too. Each read has a new line to wait for.
    eventually("its count", || {
        served.get("/count");
        let available = served.stdout.fill_buf().unwrap().len();
        served.stdout.consume(available);
        served.log().contains("lines of the log stdout: it is too slow")
    });
}
