//! What proxies send.

use serde_json::{Value, json};

use super::behind;
use crate::support::components::probe;
use crate::support::{App, Connection, Nginx, Served};
use crate::{apps, data, live};

const TRUSTING: &str = "trusted_proxies = '127.0.0.1'";

pub(super) fn handshake(served: &Served, url: &str, headers: &[&str]) -> u16 {
    let upgrade = [
        "connection: upgrade",
        "upgrade: websocket",
        "sec-websocket-version: 13",
        "sec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==",
    ];
    served.connect().start("GET", url, &[&upgrade, headers].concat(), "").head().status
}

#[test]
fn a_websockets_scheme_and_a_default_port_are_understood() {
    let settings = "[channels]\norigins = 'https://listed.test:443'\n[[middleware]]\nuse = 'redirect'\nhttps = true";
    let served = live::app(settings).with_top(TRUSTING).serve();
    let status = |headers: &[&str]| handshake(&served, "/listen?to=news", headers);
    assert_eq!(
        ["x-forwarded-proto: wss", "x-forwarded-proto: ws"].map(|scheme| status(&[scheme])),
        [101, 301]
    );
    for (host, origin, expected) in [
        ("app.test:443", "https://app.test", 101),
        ("app.test", "https://app.test:443", 101),
        ("app.test", "https://listed.test", 101),
        ("app.test:8443", "https://app.test", 403),
        ("app.test:443", "http://app.test", 403),
    ] {
        let headers = [
            &format!("x-forwarded-host: {host}"),
            &format!("origin: {origin}"),
            "x-forwarded-proto: https",
        ];
        assert_eq!(status(&headers), expected, "{host} {origin}");
    }
}

#[test]
fn behind_nginx_a_prefix_that_it_takes_off_is_kept_in_mounts_and_redirects() {
    let manifest = format!(
        "{TRUSTING}
         routes = [{{ path = '/api', handler = 'api' }}]
         handlers.api = {{ component = 'api.wasm', record = 'all' }}
         middleware = [
             {{ use = 'redirect', path = '/old', to = '/api/new' }},
             {{ use = 'redirect', path = '/away', to = 'https://example.com/' }},
             {{ use = 'static', dir = 'public' }},
             {{ use = 'jwt-auth', path = '/private', secret = '{}', login = '/api/login' }},
         ]",
        "s".repeat(32)
    );
    let served =
        App::new(&manifest).with("api.wasm", probe()).with("public/docs/index.html", "").serve();
    let location = format!(
        "location /shop/ {{ proxy_pass http://{}/; proxy_set_header X-Forwarded-Prefix /shop/; }}",
        served.address
    );
    let Some(nginx) = Nginx::start(App::empty(), "", &location) else { return };
    let get =
        |url| Connection::new(nginx.address).start("GET", url, &["accept: text/html"], "").reply();

    let echo = get("/shop/api/books").json();
    assert_eq!((&echo["mount"], &echo["path"]), (&json!("/shop/api"), &json!("/books")));
    let replayed = served.app.run(&["replay", echo["request-id"].as_str().unwrap()]).success();
    assert_eq!(serde_json::from_str::<Value>(&replayed).unwrap(), echo);
    for (url, location) in [
        ("/shop/old", "/shop/api/new"),
        ("/shop/away", "https://example.com/"),
        ("/shop/docs", "/shop/docs/"),
        ("/shop/private", "/shop/api/login?next=%2Fshop%2Fprivate"),
    ] {
        assert_eq!(get(url).header("location"), Some(location));
    }
}

#[test]
fn a_prefix_counts_only_from_a_trusted_proxy_and_if_it_is_a_plain_path() {
    let mount = |served: &Served, prefix| {
        served
            .get_with(
                "/",
                &[&format!("x-forwarded-prefix: {prefix}"), "x-set-cache-control: max-age=600"],
            )
            .json()["mount"]
            .take()
    };
    assert_eq!(mount(&behind("etag", "").serve(), "/shop"), "");
    let served = behind("cache", "").with_top(TRUSTING).serve();
    for (prefix, expected) in [
        ("/a", "/a"),
        ("/b/c/", "/b/c"),
        ("/", ""),
        ("//site.test", "/site.test"),
        ("https://site.test", ""),
        ("/a\"b", ""),
    ] {
        assert_eq!(mount(&served, prefix), expected, "{prefix}");
    }
}

#[test]
fn an_apps_cookie_is_for_its_path_as_the_browser_knows_it() {
    let served = apps::host_for_keeper("path = '/app'").with_top(TRUSTING).serve();
    served.send(&apps::keeper("[[middleware]]\nuse = 'session'"), &[]).success();
    let reply = served.get_with(
        &data::url("/app/do", &json!([{ "remember": ["a", 1] }])),
        &["x-forwarded-prefix: /shop"],
    );
    assert_contains!(reply.header("set-cookie").unwrap(), "; Path=/shop/app;");
}
