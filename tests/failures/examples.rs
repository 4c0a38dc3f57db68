//! The blog and the bookstore, recorded, replayed and shadowed.

use std::fs;

use serde_json::json;

use crate::support::components::padded;
use crate::support::{App, Connection, Reply, Served};

const FORM: &str = "content-type: application/x-www-form-urlencoded";
const ARTICLE: &str = "/articles/where-the-state-lives";

fn recording(name: &str, crates: &[&str]) -> App {
    let app = App::example(name, crates);
    let manifest = fs::read_to_string(app.path("wrack.toml")).unwrap();
    let manifest =
        manifest.replace("component = ", "record = 'all'\ncomponent = ").replace("every = ", "# ");
    app.with("wrack.toml", manifest)
}

/// A browser with a jar of cookies.
struct Visitor {
    connection: Connection,
    cookies: Vec<String>,
    token: String,
}

impl Visitor {
    fn new(served: &Served) -> Self {
        Self { connection: served.connect(), cookies: Vec::new(), token: String::new() }
    }

    fn ask(&mut self, method: &str, url: &str, form: &str) -> Reply {
        let cookie = format!("cookie: {}", self.cookies.join("; "));
        let body =
            if method == "GET" { String::new() } else { format!("_csrf={}&{form}", self.token) };
        let reply = self.connection.start(method, url, &[&cookie, FORM], body).reply();
        for line in reply.all("set-cookie") {
            let name = line.split_inclusive('=').next().unwrap();
            self.cookies.retain(|cookie| !cookie.starts_with(name));
            self.cookies.push(line.split(';').next().unwrap().into());
        }
        if let Some((_, rest)) = reply.text().split_once(r#"name="_csrf" value=""#) {
            self.token = rest.split('"').next().unwrap().into();
        }
        reply
    }

    /// Makes ten requests, which read, comment, log in, announce and log out.
    fn use_the_blog(&mut self, number: usize) {
        let comments = format!("{ARTICLE}/comments");
        let comment = format!("author=Reader&body=Comment+{number}");
        for (method, url, form, status) in [
            ("GET", "/", "", 200),
            ("GET", ARTICLE, "", 200),
            ("POST", &comments, &comment, 303),
            ("POST", &comments, "author=&body=", 422),
            ("GET", "/articles/absent", "", 404),
            ("GET", "/admin/session/new", "", 200),
            ("POST", "/admin/session", "password=wrack", 303),
            ("GET", "/admin", "", 200),
            ("POST", "/admin/articles/1/promotion", "", 303),
            ("POST", "/admin/session", "_method=delete", 303),
        ] {
            assert_eq!(self.ask(method, url, form).status, status, "{method} {url}");
        }
    }
}

/// Has the live components replay all that they have recorded, and returns how many answers were the same.
fn count_exact_replays(served: &Served, handlers: &[&str]) -> u64 {
    let verify = |(number, name)| {
        let file = format!("{number}.wasm");
        let outcome = served.app.run(&["deploy", name, &file, "--verify", "--json"]).success();
        let verification =
            &serde_json::from_str::<serde_json::Value>(&outcome).unwrap()["verification"];
        assert_eq!(verification["examples"], json!([]));
        verification["same"].as_u64().unwrap()
    };
    handlers.iter().copied().enumerate().map(verify).sum()
}

#[test]
fn a_thousand_mixed_requests_to_the_blog_and_the_bookstore_all_replay_exactly() {
    let blog = recording("blog", &["site", "admin", "promotion"]).serve();
    for number in 0..50 {
        Visitor::new(&blog).use_the_blog(number);
    }
    let shop = recording("bookstore", &["."]).with(".env", "ADMIN_TOKEN=key").serve();
    shop.app.run(&["db", "seed"]).success();
    let mut connection = shop.connect();
    for number in 1..=50 {
        let user = json!({ "name": "A customer", "email": format!("{}@example.com", number / 2) });
        for (method, url, body) in [
            ("POST", "/books", json!({ "title": format!("Book {number}"), "author": "é" })),
            ("POST", "/books", json!({ "title": "" })),
            ("PATCH", &format!("/books/{number}"), json!({ "title": "Changed" })),
            ("GET", "/books?page=1", json!(null)),
            ("DELETE", &format!("/books/{}", number / 2), json!(null)),
            ("GET", "/categories", json!(null)),
            ("POST", "/admin/users", user),
            (
                "POST",
                "/admin/users/1/orders",
                json!({ "lines": [{ "item_id": 2, "quantity": 1 }] }),
            ),
            ("GET", "/admin/users/1/orders", json!(null)),
            ("GET", "/items/2", json!(null)),
        ] {
            let headers = ["content-type: application/json", "authorization: Bearer key"];
            let body = body.as_object().map(|_| body.to_string()).unwrap_or_default();
            assert!(connection.start(method, url, &headers, body).reply().status < 500);
        }
    }
    // Each promotion has a job too.
    assert_eq!(count_exact_replays(&blog, &["site", "admin"]), 500 + 50);
    assert_eq!(count_exact_replays(&shop, &["bookstore"]), 500);
}

#[test]
fn the_blog_never_differs_from_its_own_bytes_as_a_handler_or_as_an_app() {
    let source = recording("blog", &["site", "admin", "promotion"]);
    let site = padded(&fs::read(source.path("0.wasm")).unwrap(), 1);
    let host = App::new("[apps.blog]").serve();
    let deploy = |flags: &[&str]| {
        host.app.run(&[&["deploy", "blog", source.path("").to_str().unwrap()], flags].concat())
    };
    deploy(&[]).success();
    source.write("public/new.css", "");
    deploy(&["--shadow", "--all-methods"]).success();
    let direct = source.with("next.wasm", site).serve();
    direct.app.run(&["deploy", "site", "next.wasm", "--shadow"]).success();

    for (served, name, requests) in [(&host, "blog", 20), (&direct, "site", 6)] {
        for number in 0..2 {
            Visitor::new(served).use_the_blog(number);
        }
        let report = served.shadow_report(name, requests);
        assert_eq!(
            (&report["compared"], &report["differences"]),
            (&json!(requests), &json!([])),
            "{name}"
        );
    }
}
