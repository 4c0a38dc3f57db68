//! Outbound requests, all to servers that the tests start on loopback.

use std::net::TcpListener;

use serde_json::json;

use super::{MEMORY, app};
use crate::support::{Authority, Served, Upstream};

fn hello(_: &str) -> (u16, String, String) {
    (200, String::new(), "hello".into())
}

fn allowing(origins: &[&str]) -> Served {
    app(MEMORY, &format!("allow_hosts = {origins:?}")).serve()
}

#[test]
fn only_the_granted_scheme_host_and_port_are_reached() {
    let granted = Upstream::new(None, hello);
    let other = Upstream::new(None, hello);
    let origin = format!("http://127.0.0.1:{}", granted.port);
    let served = allowing(&[&origin]);
    for url in [
        format!("http://127.0.0.1:{}/", other.port),
        origin.replace("http", "https"),
        origin.replace("127.0.0.1", "localhost"),
        format!("{origin}@127.0.0.1:{}/", other.port),
    ] {
        assert_eq!(served.step(json!({ "fetch": url }))["status"], 500, "{url}");
    }
    assert_eq!((granted.connections(), other.connections()), (0, 0));

    let body = "é".repeat(100_000);
    assert_eq!(served.step(json!({ "fetch": format!("{origin}?a=1#b") })), json!([200, "hello"]));
    assert_eq!(
        served.step(json!({ "post": [format!("{origin}/b"), body] })),
        json!([200, "hello"])
    );
    let host = format!("host: 127.0.0.1:{}", granted.port);
    assert_contains!(granted.received(), "GET /?a=1 HTTP/1.1", host, "POST /b", body);
}

#[test]
fn a_redirect_is_judged_like_any_request_and_takes_no_secret_along() {
    let friend = Upstream::new(None, hello);
    let stranger = Upstream::new(None, hello);
    let redirector = Upstream::new(None, |path| match path {
        "/done" => hello(path),
        "/again" => (307, "location: again\r\n".into(), String::new()),
        "/here" => (303, "location: done\r\n".into(), String::new()),
        port => (302, format!("location: http://127.0.0.1:{}/\r\n", &port[1..]), String::new()),
    });
    let origin = |upstream: &Upstream| format!("http://127.0.0.1:{}", upstream.port);
    let served = allowing(&[&origin(&redirector), &origin(&friend)]);
    let fetch =
        |path: &str| served.step(json!({ "fetch": format!("{}/{path}", origin(&redirector)) }));

    assert_contains!(fetch(&stranger.port.to_string())["error"], origin(&stranger), "allow_hosts");
    assert_eq!(stranger.connections(), 0);
    assert_eq!(
        [fetch("here"), fetch(&friend.port.to_string())],
        [json!([200, "hello"]), json!([200, "hello"])]
    );
    assert!(
        redirector.received().contains("Bearer secret") && !friend.received().contains("secret")
    );
    assert_eq!(fetch("again")[0], 307);
}

#[test]
fn a_wildcard_never_reaches_loopback_under_any_name() {
    let upstream = Upstream::new(None, hello);
    let served = allowing(&[&format!("http://*:{}", upstream.port)]);
    for host in ["127.0.0.1", "localhost", "2130706433", "0x7f.1", "[::ffff:127.0.0.1]"] {
        let error = served.step(json!({ "fetch": format!("http://{host}:{}/", upstream.port) }));
        assert_contains!(error["error"], "not public");
    }
    assert_eq!(upstream.connections(), 0);
}

#[test]
fn https_checks_the_certificate() {
    let authority = Authority::new();
    let good = Upstream::new(Some(&authority.issue("localhost")), hello);
    let misnamed = Upstream::new(Some(&authority.issue("example.com")), hello);
    let unknown = Upstream::new(Some(&Authority::new().issue("localhost")), hello);
    let app = app(MEMORY, "allow_hosts = 'https://localhost:*'").with("roots.pem", authority.pem());
    let served = app.serve_with(&["env", "SSL_CERT_FILE=roots.pem"], &[]);
    let fetch = |upstream: &Upstream| {
        served.step(json!({ "fetch": format!("https://localhost:{}/", upstream.port) }))
    };

    assert_eq!(fetch(&good), json!([200, "hello"]));
    for upstream in [misnamed, unknown] {
        assert_contains!(fetch(&upstream), "TlsCertificateError", "502");
        assert_eq!(upstream.received(), "");
    }
}

#[test]
fn a_server_that_is_silent_or_says_too_much_is_a_gateway_error() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let large = Upstream::new(None, |_| (200, String::new(), "x".repeat(2 << 20)));
    let served = allowing(&["http://127.0.0.1:*"]);
    let url = format!("http://{}/secret", silent.local_addr().unwrap());
    let error = served.step(json!({ "fetch_within": [url, 50] }));
    assert!(error["status"] == 504 && !error.to_string().contains("secret"), "{error}");
    assert_contains!(
        served.step(json!({ "fetch": format!("http://127.0.0.1:{}/", large.port) })),
        "is over",
        "502"
    );
}
