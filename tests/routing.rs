//! Which handler a request reaches, and what it is told about the match.

use serde_json::json;

use crate::support::components::{Tiny, probe, saying};
use crate::support::{App, Served};

/// `echo` is the probe. Each other handler answers with its own name.
fn serve(routes: &str) -> Served {
    let mut app = App::empty();
    let mut manifest = format!("routes = [{routes}]\n");
    for (name, component) in [
        ("echo", probe().into()),
        ("one", saying("one")),
        ("two", saying("two")),
        ("three", saying("three")),
        ("absent", Tiny { status: 404, body: "absent", ..Tiny::OK }.build()),
        ("picky", Tiny { status: 405, body: "picky", ..Tiny::OK }.build()),
        ("broken", Tiny { code: "unreachable", ..Tiny::OK }.build()),
    ] {
        if routes.contains(&format!("'{name}'")) {
            manifest += &format!("handlers.{name}.component = '{name}.wasm'\n");
            app = app.with(&format!("{name}.wasm"), component);
        }
    }
    app.with("wrack.toml", manifest).serve()
}

#[test]
fn a_route_is_a_mount_on_whole_segments_of_the_normal_path() {
    let served =
        serve("{ path = '/foo', handler = 'echo' }, { path = '/foo/bar', handler = 'echo' }");
    for (url, mount, path) in [
        ("/foo", "/foo", ""),
        ("/foo/", "/foo", "/"),
        ("/foo/bard", "/foo", "/bard"),
        ("/foo/bar/x%20y", "/foo/bar", "/x%20y"),
        ("//foo///%62ar/./x/../y?a=/../b", "/foo/bar", "/y"),
        ("/foo/bar/%2e%2e/z", "/foo", "/z"),
        ("/foo/bar%2Fx", "/foo", "/bar%2Fx"),
        ("/foo/%255Bid%5D.js", "/foo", "/%255Bid%5D.js"),
    ] {
        let echo = served.get(url).json();
        assert_eq!((&echo["mount"], &echo["path"]), (&json!(mount), &json!(path)), "{url}");
        assert_eq!(echo["query"], url.split_once('?').unwrap_or_default().1);
    }
    for url in ["/food", "/Foo", "/foo%2Fbar", "/foo/..", "/"] {
        served.get(url).failed_with(404);
    }
    for url in ["/foo/%", "/foo/%zz", "/foo/%00"] {
        served.get(url).failed_with(400);
    }
}

#[test]
fn a_route_with_a_host_beats_a_longer_one_without() {
    let served = serve(
        "{ path = '/a/b', handler = 'one' },
         { path = '/', host = '*.example.com', handler = 'two' },
         { path = '/', host = 'www.example.com', handler = 'three' }",
    );
    for (host, answer) in
        [("example.com", "one"), ("A.b.Example.com:8080", "two"), ("WWW.example.com.", "three")]
    {
        assert_eq!(served.request("GET", "/a/b", &[&format!("host: {host}")], "").text(), answer);
    }
}

#[test]
fn a_literal_beats_an_integer_then_a_regex_then_any_text() {
    let served = serve(
        "{ path = '/b/{id}', handler = 'echo' },
         { path = '/b/{id:[0-9a-f]{2}}', handler = 'three' },
         { path = '/b/{id:int}', handler = 'two' },
         { path = '/b/10', handler = 'one' }",
    );
    for (url, answer) in [("/b/10", "one"), ("/b/11", "two"), ("/b/1f", "three")] {
        assert_eq!(served.get(url).text(), answer);
    }
    let echo = served.get("/b/caf%C3%A9%2F%2541/rest").json();
    assert_eq!(echo["id"], "café/%41");
    assert_eq!((&echo["mount"], &echo["path"]), (&json!("/b/caf%C3%A9%2F%2541"), &json!("/rest")));
    assert_eq!(served.get("/b/12x").json()["id"], "12x");
    served.get("/b/").failed_with(404);
    served.get("/b/%FF").failed_with(400);
}

#[test]
fn an_exact_route_takes_nothing_below_it() {
    let served = serve(
        "{ path = '/', handler = 'one' },
         { path = '/', exact = true, handler = 'two' },
         { path = '/a', exact = true, handler = 'three' }",
    );
    for (url, answer) in [("/", "two"), ("/a?b", "three"), ("/a/", "one"), ("/a/b", "one")] {
        assert_eq!(served.get(url).text(), answer, "{url}");
    }
}

#[test]
fn the_longest_path_decides_between_its_methods_and_405() {
    let served = serve(
        "{ path = '/', handler = 'one' },
         { path = '/b/new', methods = 'GET', handler = 'two' },
         { path = '/b/{id}', methods = ['DELETE'], handler = 'three' }",
    );
    let ask = |method, url| served.request(method, url, &[], "");
    assert_eq!(ask("GET", "/b/new").text(), "two");
    assert_eq!(ask("DELETE", "/b/new").text(), "three");
    assert_eq!(ask("HEAD", "/b/new").header("content-length"), Some("3"));
    assert_eq!(ask("HEAD", "/b/1").status, 405);
    ask("POST", "/b/new").failed_with(405);

    let options = ask("OPTIONS", "/b/new");
    assert_eq!(
        (options.status, options.header("allow")),
        (204, Some("DELETE, GET, HEAD, OPTIONS"))
    );
    assert_eq!(ask("OPTIONS", "/elsewhere").text(), "one");
    assert_eq!(ask("OPTIONS", "*").status, 204);
}

#[test]
fn a_route_that_lists_head_or_options_gets_them_itself() {
    let served = serve(
        "{ path = '/', methods = ['GET'], handler = 'one' },
         { path = '/', methods = ['HEAD', 'OPTIONS'], handler = 'three' }",
    );
    assert_eq!(served.request("HEAD", "/", &[], "").header("content-length"), Some("5"));
    assert_eq!(served.request("OPTIONS", "/", &[], "").text(), "three");
}

#[test]
fn a_cascade_moves_on_at_404_and_405_only_and_keeps_the_body() {
    let served = serve(
        "{ path = '/found', handler = ['absent', 'picky', 'echo', 'one'] },
         { path = '/none', handler = ['picky', 'absent'] },
         { path = '/error', handler = ['broken', 'one'] }",
    );
    assert_eq!(served.request("POST", "/found", &[], "sent once").json()["body"], "sent once");
    assert_eq!(served.get("/none").text(), "absent");
    served.get("/error").failed_with(500);
}
