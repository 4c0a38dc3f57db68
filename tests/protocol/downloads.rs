//! Static files that change between requests, and single-page apps.

use std::fs::{self, File};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::{behind, curl};
use crate::support::components::probe;
use crate::support::{App, Served, program};

fn serve() -> Served {
    behind("static", "dir = 'public'").with("public/file", "").serve()
}

fn replace(served: &Served, content: impl AsRef<[u8]>, time: SystemTime) {
    served.app.write("public/file", content);
    File::open(served.app.path("public/file")).unwrap().set_modified(time).unwrap();
}

fn year(year: u64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs((year - 1970) * 365 * 24 * 60 * 60)
}

#[test]
fn curl_resumes_a_download_only_of_the_same_file() {
    let Some(()) = program("curl") else { return };
    let served = serve();
    let url = format!("http://{}/file", served.address);
    let old: Vec<_> = (0..=u8::MAX).cycle().take(300_000).collect();
    replace(&served, &old, year(2020));
    let head = served.request("HEAD", "/file", &[], "");
    for condition in [
        ("if-match", "etag"),
        ("if-unmodified-since", "last-modified"),
        ("if-range", "etag"),
        ("if-range", "last-modified"),
    ] {
        let condition = format!("{}: {}", condition.0, head.header(condition.1).unwrap());
        let resume = || {
            served.app.write("saved", &old[..1000]);
            curl(&served.app, &["-f", "-C", "-", "-o", "saved", "-H", &condition, &url])
        };
        replace(&served, &old, year(2020));
        resume().success();
        assert!(fs::read(served.app.path("saved")).unwrap() == old);
        replace(&served, vec![b'n'; old.len()], year(2021));
        assert!(!resume().status.success(), "{condition}");
        assert_eq!(fs::read(served.app.path("saved")).unwrap(), old[..1000], "{condition}");
    }
}

#[test]
fn conditions_are_applied_in_the_order_of_rfc_9110() {
    let served = serve();
    replace(&served, "content", year(2020));
    let tag = served.get("/file").header("etag").unwrap().to_owned();
    let [earlier, later] = ["Tue, 01 Jan 2019 00:00:00 GMT", "Fri, 01 Jan 2021 00:00:00 GMT"];
    for (headers, status) in [
        (vec!["if-match: *".into()], 200),
        (vec![format!("if-match: \"x\", {tag}")], 200),
        (vec![format!("if-match: W/{tag}")], 412),
        (vec!["if-match: \"x\"".into(), format!("if-none-match: {tag}")], 412),
        (vec![format!("if-match: {tag}"), format!("if-unmodified-since: {earlier}")], 200),
        (vec![format!("if-match: {tag}"), format!("if-none-match: {tag}")], 304),
        (vec![format!("if-unmodified-since: {earlier}")], 412),
        (vec!["if-unmodified-since: never".into()], 200),
        (vec!["range: Bytes=0-1".into()], 206),
        (vec!["range: bytes=0-1".into(), format!("if-range: {later}")], 200),
    ] {
        let headers: Vec<_> = headers.iter().map(String::as_str).collect();
        assert_eq!(served.get_with("/file", &headers).status, status, "{headers:?}");
    }
    assert_eq!(served.request("HEAD", "/file", &["range: bytes=0-1"], "").status, 200);
}

#[test]
fn new_content_of_the_same_length_and_time_is_sent() {
    let served = serve();
    for length in [3, 100_000, 17 << 20] {
        replace(&served, vec![b'a'; length], UNIX_EPOCH);
        let old = served.request("HEAD", "/file", &[], "");
        assert!(!old.header("last-modified").unwrap().contains("1970"));
        let known = format!("if-none-match: {}", old.header("etag").unwrap());
        assert_eq!(served.get_with("/file", &[&known]).status, 304);
        replace(&served, vec![b'b'; length], UNIX_EPOCH);
        assert_eq!(served.get_with("/file", &[&known]).status, 200, "{length}");
    }
}

#[test]
fn a_fallback_answers_the_page_loads_that_nothing_else_does() {
    let manifest = |fallback| {
        format!(
        "routes = [{{ path = '/api', handler = 'api' }}, {{ path = '/login', methods = 'POST', handler = 'api' }}]
         handlers.api.component = 'api.wasm'
         middleware = [{{ use = 'static', dir = 'public', fallback = '{fallback}' }}]"
    )
    };
    let app = App::new(&manifest("absent.html"))
        .with("api.wasm", probe())
        .with("public/index.html", "the app")
        .with("public/a.js", "script");
    assert_contains!(app.run(&["check"]).error(), "`fallback` must be a file in `dir`");
    let served = app.with("wrack.toml", manifest("index.html")).serve();
    let page = "accept: text/html,application/xml;q=0.9,*/*;q=0.8";
    for url in ["/orders/7", "/login", "/users/a.b"] {
        let reply = served.get_with(url, &[page]);
        assert_eq!((reply.status, reply.text()), (200, "the app"), "{url}");
        assert!(reply.all("vary").contains(&"accept"));
    }
    assert_eq!(served.get_with("/a.js", &[page]).text(), "script");
    assert_eq!(served.get_with("/gone.js", &["accept: */*"]).status, 404);
    assert_eq!(served.get_with("/api/none", &[page, "x-status: 404"]).status, 404);
    assert_eq!(served.request("POST", "/orders/7", &[page], "").status, 404);
}
