//! Middleware that changes a response.

use std::io::Read;

use serde_json::{Value, json};

use super::{app, serve};

const TEXT: &str = "x-set-content-type: text/plain";

#[test]
fn a_conditional_get_follows_rfc_9110() {
    let served = serve(&[("etag", "")]);
    let tag = served.get("/bytes?13").header("etag").unwrap().to_owned();
    assert_ne!(served.get("/bytes?14").header("etag"), Some(&*tag));
    let modified = "x-set-last-modified: Sat, 03 Jan 2026 12:00:00 GMT";
    let since = |day: &str| format!("if-modified-since: {day} Jan 2026 12:00:00 GMT");
    let none_match = |tags: &str| format!("if-none-match: {tags}");
    for (method, headers, status) in [
        ("GET", vec![none_match(&tag)], 304),
        ("HEAD", vec![none_match(&format!("\"a\", {}", &tag[2..]))], 304),
        ("GET", vec![none_match("\"a\""), none_match(&tag)], 304),
        ("GET", vec![none_match("*")], 304),
        ("GET", vec![none_match("W/\"own\""), "x-set-etag: \"own\"".into()], 304),
        ("GET", vec![since("Sat, 03"), modified.into()], 304),
        ("GET", vec![since("Fri, 02"), modified.into()], 200),
        ("GET", vec![since("Sat, 03"), modified.into(), none_match("\"other\"")], 200),
        ("GET", vec![since("Sat, 03")], 200),
        ("GET", vec![none_match("*"), "x-status: 404".into()], 404),
        ("POST", vec![none_match(&tag)], 200),
    ] {
        let reply = served.request(
            method,
            "/bytes?13",
            &Vec::from_iter(headers.iter().map(String::as_str)),
            "",
        );
        assert_eq!(reply.status, status, "{method} {headers:?}");
        assert!(
            status != 304
                || (reply.header("etag").is_some() && reply.header("content-type").is_none())
        );
    }
}

#[test]
fn text_is_compressed_as_the_client_weighs_it() {
    let served = serve(&[("compression", "")]);
    let ask = |size: u32, accepted: &str, more: &str| {
        served.request(
            "GET",
            &format!("/bytes?{size}"),
            &[&format!("accept-encoding: {accepted}"), TEXT, more],
            "",
        )
    };
    for (accepted, encoding) in [
        ("gzip", Some("gzip")),
        ("gzip;q=0.5, br", Some("br")),
        ("br;q=0.1, zstd;q=0.9", Some("zstd")),
        ("gzip;q=0", None),
        ("deflate", None),
    ] {
        let reply = ask(5000, accepted, "a: b");
        assert_eq!(
            (reply.header("content-encoding"), reply.header("vary")),
            (encoding, Some("accept-encoding"))
        );
        assert_eq!(reply.body.len() < 100, encoding.is_some());
    }

    let reply = ask(5000, "gzip", "x-set-etag: \"a\"");
    let mut text = String::new();
    flate2::read::GzDecoder::new(&reply.body[..]).read_to_string(&mut text).unwrap();
    assert_eq!((text, reply.header("etag")), ("x".repeat(5000), Some("W/\"a\"")));
    for (size, more) in [
        (13, "a: b"),
        (5000, "x-set-content-type: image/png"),
        (5000, "x-set-cache-control: no-transform"),
    ] {
        assert_eq!(ask(size, "gzip", more).header("content-encoding"), None);
    }
}

#[test]
fn head_never_claims_a_length_of_zero_with_or_without_gzip() {
    let served =
        serve(&[("access-log", "file = 'log'"), ("compression", "min_size = 1"), ("etag", "")]);
    for (accepted, length) in [("accept-encoding: gzip", None), ("a: b", Some("13"))] {
        let mut connection = served.connect();
        let reply = connection
            .start("HEAD", "/bytes?13", &[accepted, TEXT, "connection: close"], "")
            .reply();
        assert_eq!((reply.header("content-length"), &*connection.rest()), (length, &[][..]));
    }
}

#[test]
fn every_vary_survives_cors_and_compression() {
    let served = serve(&[("cors", "origins = 'https://a.test'"), ("compression", "")]);
    let reply = served.request(
        "GET",
        "/bytes?5000",
        &["x-set-vary: accept", "accept-encoding: gzip", TEXT],
        "",
    );
    assert_eq!(reply.all("vary"), ["accept", "accept-encoding", "origin"]);
}

#[test]
fn the_host_answers_preflights_for_the_listed_origins_only() {
    let keys = "origins = ['HTTPS://a.test:443/', 'https://*.b.test']\ncredentials = true\nexpose = 'x-total'\nmethods = ['get', 'PUT']";
    let served = serve(&[("cors", keys)]);
    for (origin, allowed) in [
        ("https://a.test", true),
        ("https://x.y.b.test", true),
        ("http://a.test", false),
        ("https://a.test.c.test", false),
        ("https://xb.test", false),
        ("null", false),
    ] {
        let header = format!("origin: {origin}");
        let asking =
            [&*header, "access-control-request-method: PUT", "access-control-request-headers: x-a"];
        let preflight = served.request("OPTIONS", "/count", &asking, "");
        let granted = ["origin", "methods", "headers", "credentials"]
            .map(|name| preflight.header(&format!("access-control-allow-{name}")));
        assert_eq!(
            (preflight.status, granted),
            (204, [origin, "GET, PUT", "x-a", "true"].map(|value| allowed.then_some(value)))
        );
        let actual = served.request("GET", "/", &[&header], "");
        assert_eq!(actual.header("access-control-expose-headers"), allowed.then_some("x-total"));
    }
    assert_eq!(
        served.request("OPTIONS", "/count", &["origin: https://a.test"], "").text(),
        "7",
        "a plain OPTIONS, and no preflight, reached the guest"
    );
    assert_eq!(
        serve(&[("cors", "origins = '*'")]).get("/").header("access-control-allow-origin"),
        Some("*")
    );
}

#[test]
fn headers_are_removed_set_and_defaulted() {
    let keys = "remove = 'Content-Type'\nset.x-a = 'host'\ndefault = { x-b = 'host', content-type = 'text/csv' }\nsecurity = true\ntiming = true\nrequest_id = true";
    let served = serve(&[("headers", keys)]);
    let reply = served.request(
        "GET",
        "/id",
        &["x-set-x-a: guest", "x-set-x-b: guest", "x-set-x-frame-options: DENY"],
        "",
    );
    let names =
        ["x-a", "x-b", "content-type", "x-frame-options", "x-content-type-options", "x-request-id"];
    assert_eq!(
        names.map(|name| reply.header(name).unwrap()),
        ["host", "guest", "text/csv", "DENY", "nosniff", reply.text()]
    );
    assert!(
        reply
            .header("server-timing")
            .unwrap()
            .strip_prefix("app;dur=")
            .unwrap()
            .parse::<f64>()
            .unwrap()
            > 0.0
    );
    assert_eq!(
        [reply.header("strict-transport-security"), served.get("/bytes?0").header("content-type")],
        [None, None]
    );
}

#[test]
fn errors_without_a_body_get_the_apps_page_or_a_problem_in_json() {
    let app = app(&[
        ("error-pages", "pages = { 404 = 'missing.html', 5xx = 'broken.html' }"),
        ("token-auth", "path = '/a'\ntokens = 't'"),
    ]);
    let served = app
        .with("missing.html", "\u{feff}Lost")
        .with("broken.html", "{{status}} {{title}} {{request_id}}")
        .serve();
    let crash = served.request(
        "GET",
        "/panic?%3Cscript%3E",
        &["accept: text/html, application/json;q=0.9"],
        "",
    );
    assert_eq!(
        crash.text(),
        format!("500 Internal Server Error {}", crash.header("x-request-id").unwrap())
    );
    assert_eq!(
        [crash.header("content-type"), crash.header("vary")],
        [Some("text/html; charset=utf-8"), Some("accept")]
    );
    assert_eq!(
        ["/bytes?0", "/bytes?1"].map(|url| served.request("GET", url, &["x-status: 404"], "").body),
        [&b"Lost"[..], b"x"]
    );
    served.get("/a").failed_with(401);

    let problem = served.request("GET", "/a", &["accept: application/json, */*"], "");
    assert_eq!(
        [problem.header("content-type"), problem.header("www-authenticate")],
        [Some("application/problem+json"), Some("Bearer")]
    );
    let expected = json!({ "status": 401, "title": "Unauthorized", "request_id": problem.header("x-request-id") });
    assert_eq!(serde_json::from_slice::<Value>(&problem.body).unwrap(), expected);
}
