//! Middleware that changes or turns away a request, and what trusted proxies may say about one.

use std::fs;

use super::{app, serve};
use crate::support::{App, Served};

fn behind_proxy(app: App) -> Served {
    let manifest = fs::read_to_string(app.path("wrack.toml")).unwrap();
    app.with(
        "wrack.toml",
        format!("trusted_proxies = ['127.0.0.1', '198.51.100.0/24']\n{manifest}"),
    )
    .serve()
}

#[test]
fn a_post_can_stand_for_an_unsafe_method_and_keeps_its_body() {
    let served = serve(&[("method-override", "max_scan = '1KiB'")]);
    let form = "content-type: Application/X-WWW-Form-Urlencoded; charset=utf-8";
    let multipart = "content-type: multipart/form-data; boundary=\"b\"";
    let part = |name: &str, value: &str| {
        format!("--b\r\ncontent-disposition: form-data; name={name}\r\n\r\n{value}\r\n")
    };
    let upload = part("\"file\"; filename=\"a\"", &"x".repeat(500_000));
    for (method, header, body, seen) in [
        ("POST", form, "a=1&_method=delete".into(), "DELETE"),
        ("POST", form, "%5Fmethod=PUT&rate=100%".into(), "PUT"),
        ("POST", "x-http-method-override: Patch", String::new(), "PATCH"),
        (
            "POST",
            multipart,
            part("a", "1") + &part("\"_method\"", "put") + &upload + "--b--\r\n",
            "PUT",
        ),
        ("POST", multipart, upload.clone() + &part("_method", "put") + "--b--\r\n", "POST"),
        ("POST", multipart, "not multipart".into(), "POST"),
        ("POST", form, "_method=GET".into(), "POST"),
        ("POST", "content-type: text/plain", "_method=PUT".into(), "POST"),
        ("GET", "x-http-method-override: DELETE", String::new(), "GET"),
    ] {
        let echo = served.request(method, "/?_method=DELETE", &[header], &body).json();
        assert_eq!(echo["method"], seen, "{body:.99}");
        assert!(echo["body"] == body);
    }
}

#[test]
fn forwarded_headers_count_only_from_a_trusted_proxy() {
    let forwarded = [
        "x-forwarded-for: 192.0.2.66, 192.0.2.1",
        "x-forwarded-for: 198.51.100.7",
        "x-forwarded-proto: https",
        "x-forwarded-host: shop.test",
    ];
    let seen = |served: Served| {
        let echo = served.request("GET", "http://inner/", &forwarded, "").json();
        ["client-ip", "scheme", "authority"].map(|key| echo[key].as_str().unwrap().to_owned())
    };
    assert_eq!(seen(serve(&[])), ["127.0.0.1", "http", "inner"]);
    assert_eq!(seen(behind_proxy(app(&[]))), ["192.0.2.1", "https", "shop.test"]);
}

#[test]
fn each_client_has_its_own_allowance() {
    let from = |address: &str| format!("x-forwarded-for: {address}");
    for (by, [one, same, other]) in [
        ("ip", ["192.0.2.1", "::ffff:192.0.2.1", "192.0.2.2"].map(from)),
        ("ip", ["2001:db8::1", "2001:db8::2", "2001:db8:1::1"].map(from)),
        ("header:X-Key", ["x-key: a", "X-KEY: a", "x-key: b"].map(String::from)),
        ("identity", ["a", "a", "b"].map(|token| format!("authorization: Bearer {token}"))),
    ] {
        let limit = format!("requests = 2\nper = '1h'\nby = '{by}'");
        let entries = [("token-auth", "tokens = ['a', 'b']"), ("rate-limit", &limit)];
        let served = behind_proxy(app(&entries[usize::from(by != "identity")..]));
        let ask = |header: &String| served.request("GET", "/count", &[header], "");
        assert_eq!([&one, &same].map(|header| ask(header).status), [200, 200]);
        let refused = ask(&one);
        refused.failed_with(429);
        assert!((1700..=1800).contains(&refused.header("retry-after").unwrap().parse().unwrap()));
        assert_eq!(ask(&other).text(), "3", "{by}");
    }
}

#[test]
fn redirects_keep_the_query_and_the_method_and_never_leave_the_site() {
    let served = behind_proxy(app(&[
        ("redirect", "path = '/old'\nto = '/new/'\nkeep_path = true"),
        ("redirect", "path = '/promo'\nto = 'https://shop.test/?from=promo'\npermanent = false"),
        ("redirect", "host = 'secure.test'\nhttps = true"),
        ("redirect", "host = 'add.test'\ntrailing_slash = 'add'"),
        ("redirect", "host = 'localhost'\ntrailing_slash = 'remove'"),
    ]));
    for (method, url, status, location) in [
        ("GET", "/old/a%20b?c", 301, "/new/a%20b?c"),
        ("POST", "/old", 308, "/new/"),
        ("GET", "/promo/x?c", 302, "https://shop.test/?from=promo"),
        ("PUT", "http://secure.test:8080/a?b", 308, "https://secure.test/a?b"),
        ("GET", "http://add.test/a?b", 301, "/a/?b"),
        ("GET", "/a/?b", 301, "/a?b"),
        ("GET", "//other.test/", 301, "/other.test"),
        ("GET", "/\\other.test/", 301, "/%5Cother.test"),
    ] {
        let reply = served.request(method, url, &[], "");
        assert_eq!((reply.status, reply.header("location")), (status, Some(location)));
    }
    for url in ["/", "/a", "http://add.test/a/", "http://add.test/a.css", "http://secure.test/"] {
        assert_eq!(
            served.request("GET", url, &["x-forwarded-proto: https"], "").status,
            200,
            "{url}"
        );
    }
}
