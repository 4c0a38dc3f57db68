//! `static`.

use std::fs::File;
use std::os::unix::fs::symlink;
use std::time::SystemTime;

use super::app;
use crate::support::{App, Served};

fn site(keys: &str) -> App {
    app(&[("static", &format!("path = '/public'\ndir = 'public'\n{keys}"))])
        .with("public/a.txt", "0123456789")
}

fn strict(keys: &str) -> App {
    site(&format!("fallthrough = false\n{keys}"))
}

fn with(served: &Served, url: &str, headers: &[&str]) -> (u16, String) {
    let reply = served.request("GET", url, headers, "");
    (reply.status, reply.text().into())
}

#[test]
fn a_name_is_decoded_exactly_once_and_gives_the_type() {
    let served = strict("")
        .with("public/[id].js", "once")
        .with("public/%5Bx%5D.PNG", "twice")
        .with("public/é è", "")
        .serve();
    for (url, body, kind) in [
        ("/public/%5Bid%5D.js", "once", "text/javascript; charset=utf-8"),
        ("/public/%255Bx%255D.PNG", "twice", "image/png"),
        ("/public/%C3%A9%20%c3%a8?v=1", "", "application/octet-stream"),
    ] {
        let reply = served.get(url);
        assert_eq!(
            (reply.status, reply.text(), reply.header("content-type")),
            (200, body, Some(kind))
        );
    }
    served.get("/public/%255Bid%255D.js").failed_with(404);
    assert_eq!(
        served.request("HEAD", "/public/a.txt", &[], "").header("content-length"),
        Some("10")
    );
    assert_eq!(served.request("POST", "/public/a.txt", &[], "").header("allow"), Some("GET, HEAD"));
}

#[test]
fn nothing_hidden_or_outside_the_folder_is_served() {
    let app = strict("listing = true")
        .with("secret", "s")
        .with("public/.env", "s")
        .with("public/.git/config", "s")
        .with("public/sub/b", "b");
    for (target, link) in [
        ("../secret", "up"),
        ("..", "parent"),
        ("loop", "loop"),
        ("sub/b", "inside"),
        ("../secret", "a.txt.gz"),
    ] {
        symlink(target, app.path("public").join(link)).unwrap();
    }
    symlink(app.path("secret"), app.path("public/absolute")).unwrap();
    rustix::fs::mkfifoat(rustix::fs::CWD, app.path("public/pipe"), rustix::fs::Mode::RWXU).unwrap();
    let served = app.serve();

    for name in [
        ".env",
        "%2eenv",
        ".git/config",
        "..%2Fsecret",
        "sub%2Fb",
        "up",
        "parent/secret",
        "parent/",
        "absolute",
        "loop",
        "pipe",
        "a.txt/",
        "a.txt/x",
        "%FF",
        &"x".repeat(5000),
    ] {
        served.get(&format!("/public/{name}")).failed_with(404);
    }
    assert_eq!(served.get("/public/inside").text(), "b");
    assert_eq!(with(&served, "/public/a.txt", &["accept-encoding: gzip"]).1, "0123456789");
    assert!(
        ![".env", "up", "absolute"].iter().any(|name| served.get("/public/").text().contains(name))
    );
}

#[test]
fn a_miss_falls_through_to_the_routes_unless_told_not_to() {
    let served = site("").serve();
    for (method, url) in [
        ("GET", "/public/none"),
        ("GET", "/public/"),
        ("GET", "/public.txt"),
        ("POST", "/public/a.txt"),
    ] {
        assert_eq!(served.request(method, url, &[], "").json()["path"], url);
    }
}

#[test]
fn a_folder_gives_its_index_or_a_listing_in_which_names_stay_text() {
    let served = strict("listing = true")
        .with("public/docs/index.html", "index")
        .with("public/<i>/\"><b>:.txt", "")
        .serve();
    assert_eq!(served.get("/public/docs/").text(), "index");
    assert_eq!(served.get("/public/docs?a").header("location"), Some("/public/docs/?a"));
    assert_contains!(served.get("/public/").text(), r#"<a href="docs/">docs/</a>"#);
    assert_contains!(
        served.get("/public/%3Ci%3E/").text(),
        "<h1>/public/&lt;i&gt;/</h1>",
        r#"<a href="%22%3E%3Cb%3E%3A.txt">"&gt;&lt;b&gt;:.txt</a>"#
    );
    strict("").serve().get("/public/").failed_with(404);
}

#[test]
fn a_client_that_has_the_file_gets_304_with_its_cache_rule() {
    let served = site("cache_control = { '*' = 'no-cache', '*.txt' = 'max-age=60' }")
        .with("public/b", "")
        .serve();
    let first = served.get("/public/a.txt");
    assert_eq!(
        [first.header("cache-control"), served.get("/public/b").header("cache-control")],
        [Some("max-age=60"), Some("no-cache")]
    );
    let by_tag = format!("if-none-match: {}", first.header("etag").unwrap());
    for known in
        [&by_tag, &format!("if-modified-since: {}", first.header("last-modified").unwrap())]
    {
        let again = served.request("GET", "/public/a.txt", &[known], "");
        assert_eq!((again.status, again.header("cache-control")), (304, Some("max-age=60")));
    }
    served.app.write("public/a.txt", "new");
    assert_eq!(with(&served, "/public/a.txt", &[&by_tag]), (200, "new".into()));
}

#[test]
fn a_range_gives_that_part_of_a_small_or_a_streamed_file() {
    let large: Vec<u8> = (0..=250).cycle().take(3 << 20).collect();
    let served = site("").with("public/large", &large).serve();
    let whole = (200, "0123456789");
    for (range, expected) in [
        ("2-4", (206, "234")),
        ("7-", (206, "789")),
        ("-2", (206, "89")),
        ("8-99", (206, "89")),
        ("-99", (206, whole.1)),
        ("10-", (416, "")),
        ("-0", (416, "")),
        ("4-2", whole),
        ("0-1,3-4", whole),
    ] {
        let (status, body) = with(&served, "/public/a.txt", &[&format!("range: bytes={range}")]);
        assert_eq!((status, &*body), expected, "{range}");
    }
    let same = format!("if-range: {}", served.get("/public/a.txt").header("etag").unwrap());
    assert_eq!(
        [&same, "if-range: \"old\""].map(|known| with(
            &served,
            "/public/a.txt",
            &["range: bytes=0-0", known]
        )
        .0),
        [206, 200]
    );

    assert!(served.get("/public/large").body == large);
    let part = served.request("GET", "/public/large", &["range: bytes=1000000-1999999"], "");
    assert_eq!(part.header("content-range"), Some("bytes 1000000-1999999/3145728"));
    assert!(part.body == large[1_000_000..2_000_000]);
}

#[test]
fn a_precompressed_sibling_is_chosen_by_weight_unless_it_is_stale() {
    let served = site("").with("public/a.txt.gz", "gzip").with("public/a.txt.br", "br").serve();
    let ask = |accepted: &str| {
        served.request("GET", "/public/a.txt", &[&format!("accept-encoding: {accepted}")], "")
    };
    for (accepted, encoding) in [
        ("gzip, br", Some("br")),
        ("gzip, br;q=0.5", Some("gzip")),
        ("zstd", None),
        ("*, br;q=0", Some("gzip")),
    ] {
        let reply = ask(accepted);
        assert_eq!(
            (reply.header("content-encoding"), reply.text()),
            (encoding, encoding.unwrap_or("0123456789"))
        );
        assert_eq!(
            [reply.header("vary"), reply.header("content-type")],
            [Some("accept-encoding"), Some("text/plain; charset=utf-8")]
        );
    }
    assert_ne!(ask("br").header("etag"), ask("zstd").header("etag"));
    File::open(served.app.path("public/a.txt.br"))
        .unwrap()
        .set_modified(SystemTime::UNIX_EPOCH)
        .unwrap();
    assert_eq!(ask("br").text(), "0123456789");
}

#[test]
fn a_single_file_is_served_at_its_path_alone() {
    let served = app(&[("static", "path = '/favicon.ico'\nfile = 'art/icon.png'")])
        .with("art/icon.png", "icon")
        .serve();
    assert_eq!(
        (served.get("/favicon.ico").text(), served.get("/favicon.ico").header("content-type")),
        ("icon", Some("image/png"))
    );
    assert_eq!(served.get("/favicon.ico/x").json()["path"], "/favicon.ico/x");
}
