//! Rack apps, built from `tests/fixtures-ruby` with the system's Rack and Sinatra.
//!
//! A build takes a while, so each test asks many things of one server.

use std::collections::HashSet;
use std::fs;
use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::json;

use crate::support::components::repository;
use crate::support::{App, Finished, Reply, Served, eventually, skip};

/// Gives nothing unless the system's Ruby has these libraries.
fn ruby_with(libraries: &[&str]) -> Option<()> {
    let mut ruby = Command::new("ruby");
    ruby.args(libraries.iter().map(|name| format!("-r{name}"))).args(["-e", "nil"]);
    if ruby.output().is_ok_and(|run| run.status.success()) {
        return Some(());
    }
    skip(&format!("ruby with {}", libraries.join(" and ")))
}

/// An app with copies of these fixtures, each in a folder of its own name.
fn with_fixtures(manifest: &str, names: &[&str]) -> App {
    let app = App::new(manifest);
    for name in names {
        let fixture = repository().join("tests/fixtures-ruby").join(name);
        Finished::from(Command::new("cp").arg("-R").arg(fixture).arg(app.path(name))).success();
    }
    app
}

fn upload(served: &Served, url: &str, content: &[u8]) -> Reply {
    let head =
        "--edge\r\ncontent-disposition: form-data; name=\"file\"; filename=\"a.txt\"\r\n\r\n";
    let body = [head.as_bytes(), content, b"\r\n--edge--\r\n"].concat();
    served.request("POST", url, &["content-type: multipart/form-data; boundary=edge"], body)
}

/// Asks for a page that counts visits in a cookie session, twice.
fn two_visits(served: &Served, url: &str) -> [String; 2] {
    let first = served.get(url);
    let cookie = first.header("set-cookie").unwrap().split(';').next().unwrap();
    let second = served.request("GET", url, &[&format!("cookie: {cookie}")], "");
    [first.text().into(), second.text().into()]
}

/// The probe is behind `Rack::Lint`, which turns any breach of Rack's rules into a 500.
const PROBE: &str = r#"
[handlers.probe]
rack = "probe/config.ru"
env = { GREETING = "grüß=dich" }
dirs = { "/data" = { path = "data", writable = true } }
databases = ["main"]
kv = true
jobs = true

[[routes]]
path = "/"
handler = "probe"

[[routes]]
path = "/mounted"
handler = "probe"

[databases.main]
url = "sqlite://test.sqlite3"
"#;

#[test]
fn a_rack_app_is_served() {
    let Some(()) = ruby_with(&["rack"]) else { return };
    let served = with_fixtures(PROBE, &["probe"]).serve_sharing_code();
    the_environment_describes_the_request(&served);
    bodies_and_headers_arrive_unchanged(&served);
    instances_share_nothing_that_the_snapshot_froze(&served);
    libraries_load_without_rubygems_sockets_or_threads(&served);
    a_body_is_sent_as_it_is_made(&served);
    an_upload_works_through_its_path(&served);
    exceptions_are_reported(&served);
    sql_keeps_values_and_transactions(&served);
    the_store_and_jobs_are_in_reach(&served);
}

fn the_environment_describes_the_request(served: &Served) {
    let headers = [
        "host: example.org:8443",
        "x-user: first",
        "x_user: forged",
        "x_role: forged",
        "x-user: second",
        "cookie: a=1",
        "cookie: b=2",
        "x-text: é\"#{exit}",
        "content-type: text/plain",
    ];
    let env = served.request("PUT", "/mounted/env/a%20b?q=%23", &headers, "four").json();
    for (key, value) in [
        ("REQUEST_METHOD", "PUT"),
        ("SCRIPT_NAME", "/mounted"),
        ("PATH_INFO", "/env/a%20b"),
        ("QUERY_STRING", "q=%23"),
        ("SERVER_NAME", "example.org"),
        ("SERVER_PORT", "8443"),
        ("REMOTE_ADDR", "127.0.0.1"),
        ("CONTENT_TYPE", "text/plain"),
        ("CONTENT_LENGTH", "4"),
        ("HTTP_X_USER", "first, second"),
        ("HTTP_COOKIE", "a=1; b=2"),
        ("HTTP_X_TEXT", "é\"#{exit}"),
    ] {
        assert_eq!(env[key], value, "{key}");
    }
    assert!(env.get("HTTP_X_ROLE").is_none());

    for (url, mount, path) in [("/", "", "/"), ("/mounted", "/mounted", "")] {
        let env = served.get(url).json();
        assert_eq!([&env["SCRIPT_NAME"], &env["PATH_INFO"]], [mount, path]);
    }
    let env = served.request("GET", "/", &["host: [::1]"], "").json();
    assert_eq!([&env["SERVER_NAME"], &env["SERVER_PORT"]], ["[::1]", "80"]);
}

fn bodies_and_headers_arrive_unchanged(served: &Served) {
    // More than fits in the window through which Ruby reads a request.
    let body: Vec<u8> = (0..=255).cycle().take(600_000).collect();
    assert!(served.request("POST", "/echo", &[], &body).body == body);

    let cookies = served.get("/cookies");
    assert_eq!(cookies.all("set-cookie"), ["a=1", "b=1"]);
    assert_eq!(cookies.text(), "é");

    assert_eq!(served.get("/chunked").text(), "é\r\n0");

    let head = served.request("HEAD", "/cookies", &[], "");
    assert_eq!((head.status, head.header("content-length")), (200, Some("2")));
}

fn instances_share_nothing_that_the_snapshot_froze(served: &Served) {
    let before = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
    let instances = [(); 3].map(|()| served.get("/instance").json());
    for instance in &instances {
        assert_eq!(instance["build"], json!({ "building": true, "rack_env": "production" }));
        assert_eq!(instance["building"], false);
        assert_eq!(instance["starts"], json!(["GRÜSS=DICH"]));
        assert!(instance["now"].as_u64().unwrap() >= before);
    }
    let draws = instances.iter().flat_map(|instance| instance["random"].as_array().unwrap());
    assert_eq!(draws.map(ToString::to_string).collect::<HashSet<_>>().len(), 15);
}

fn libraries_load_without_rubygems_sockets_or_threads(served: &Served) {
    assert_eq!(served.get("/libraries").json(), json!(["VENDORED", true, "in time", true, null]));
    for (url, message) in [
        ("/thread", "ThreadError: a Ruby app in Wrack cannot start a thread"),
        ("/socket", "SocketError: a Ruby app in Wrack cannot use the network"),
        ("/program", "a Ruby app in Wrack cannot run a program"),
    ] {
        assert_eq!(served.get(url).status, 500);
        served.await_log(message, 1);
    }
}

fn a_body_is_sent_as_it_is_made(served: &Served) {
    let mut whole = served.begin("/stream");
    let mut broken = served.begin("/stream?fail=1");
    for connection in [&mut whole, &mut broken] {
        assert_eq!(connection.head().status, 200);
        connection.await_text("first\n");
    }
    served.app.write("data/open", "");
    assert_contains!(whole.await_text("\r\n0\r\n\r\n"), "second\n");
    assert!(!broken.rest().ends_with(b"0\r\n\r\n"));
    served.await_log("RuntimeError: broken off", 1);
}

fn an_upload_works_through_its_path(served: &Served) {
    let content = b"\xff\0\r\n".repeat(50_000);
    assert_eq!(
        upload(served, "/upload", &content).json(),
        json!({ "size": content.len(), "same": true, "left": false })
    );
    for copy in ["data/copied", "data/streamed", "data/moved"] {
        assert!(fs::read(served.app.path(copy)).unwrap() == content, "{copy}");
    }
    for (encoding, table) in
        [("bom%7Cutf-8", &b"\xef\xbb\xbfa,\xc3\xa9"[..]), ("iso-8859-1:utf-8", b"a,\xe9")]
    {
        assert_eq!(
            upload(served, &format!("/table?encoding={encoding}"), table).json(),
            json!([["a", "é"]])
        );
    }
}

fn exceptions_are_reported(served: &Served) {
    let reply = served.get("/raise?thing=%FFluck");
    assert_eq!(reply.status, 500);
    assert!(!reply.text().contains("luck"));
    served.await_log("ArgumentError: no such thing as \u{fffd}luck", 1);
    assert_contains!(served.settled_log(), "block in Probe#on_raise at probe.rb:", "rack/lint.rb:");

    assert_eq!(served.get("/exit").status, 500);
    served.await_log("SystemExit: exit", 1);
}

fn sql_keeps_values_and_transactions(served: &Served) {
    assert_eq!(
        served.get("/values").json(),
        json!([
            "nil",
            "-9223372036854775808",
            "1.5",
            ["UTF-8", "c3a90a"],
            ["ASCII-8BIT", "6162"],
            ["ASCII-8BIT", "ff"],
            ["UTF-8", "c3a9"],
        ])
    );
    assert_eq!(
        served.get("/transactions").json(),
        json!({
            "changed": 1,
            "kind": "unique_violation",
            "columns": ["text"],
            "notes": [{ "text": "kept", "done": true, "at": "1969-07-20 00:00:00 UTC" }],
        })
    );
    assert_eq!(served.get("/rows").json(), json!([20_000, [20_000, "row 20000"]]));
}

fn the_store_and_jobs_are_in_reach(served: &Served) {
    assert_eq!(
        served.get("/kv").json(),
        json!(["é", null, -2, false, true, ["a", "b", "n"], true, false])
    );
    assert_eq!(served.get("/denied").json(), "denied");

    let id = served.get("/enqueue").json();
    let written = served.app.path("data").join(id.as_str().unwrap());
    eventually("the job", || {
        fs::read_to_string(&written).is_ok_and(|text| text == r#"{"name":"é"}"#)
    });
}

/// The classic app reads its folder and its variables while it loads.
const SINATRA: &str = r#"
[handlers.modular]
rack = "modular/config.ru"

[handlers.classic]
rack = "classic/config.ru"
isolation = "reuse"
env = { SESSION_SECRET = "${SESSION_SECRET}", MOST_NOTES = "5" }
dirs = { "/notes" = "notes" }

[[routes]]
path = "/modular"
handler = "modular"

[[routes]]
path = "/"
handler = "classic"
"#;

#[test]
fn sinatra_apps_are_served_unchanged() {
    let Some(()) = ruby_with(&["sinatra/base", "erubi", "bundler"]) else { return };
    let app = with_fixtures(SINATRA, &["modular", "classic"])
        .with(".env", format!("SESSION_SECRET={}", "c0ffee".repeat(12)))
        .with("notes/monday", "");
    for file in ["classic/config.ru", "classic/Gemfile"] {
        let text = fs::read_to_string(app.path(file)).unwrap();
        app.write(file, format!("\u{feff}{}", text.replace('\n', "\r\n")));
    }
    let served = app.serve_sharing_code();
    a_modular_app_is_loaded_by_the_build(&served);
    an_app_that_reads_a_secret_is_loaded_by_each_instance(&served);
}

fn a_modular_app_is_loaded_by_the_build(served: &Served) {
    assert_eq!(served.get("/modular/loaded").text(), "already");
    assert_eq!(
        served.get("/modular/hello/%C3%A9%3C").text(),
        "<main><p>Hello, é&lt;!</p></main>\n"
    );
    assert_eq!(
        served.get("/modular/away").header("location"),
        Some("http://localhost/modular/visits")
    );
    assert_eq!(served.get("/modular/nowhere").status, 404);
    assert_eq!(upload(served, "/modular/upload", "é".as_bytes()).text(), "a.txt: é");

    assert_eq!(two_visits(served, "/modular/visits"), ["1", "2"]);
    assert_contains!(served.log(), "Sinatra has made up a session_secret");

    let file = served.get("/modular/site.css");
    assert_eq!(file.text(), "p { color: teal }\n");
    assert!(!file.header("last-modified").unwrap().contains("1970"));
    assert_eq!(
        served.request("GET", "/modular/site.css", &["range: bytes=4-8"], "").text(),
        "color"
    );

    let broken = served.get("/modular/broken");
    assert_eq!((broken.status, broken.text()), (500, "<h1>Internal Server Error</h1>"));
    served.await_log("ZeroDivisionError: divided by 0", 1);
    assert_contains!(served.settled_log(), "views/broken.erb:2", "block in <class:App> at app.rb:");
}

fn an_app_that_reads_a_secret_is_loaded_by_each_instance(served: &Served) {
    assert_contains!(
        served.log(),
        "config.ru reads SESSION_SECRET, /notes, MOST_NOTES while it loads"
    );
    assert_eq!(served.get("/").text(), "production c0ffee monday constant");
    assert_eq!(served.get("/robots.txt").text(), "User-agent: *\n");
    assert_eq!(two_visits(served, "/visits"), ["1", "2"]);
}

#[test]
fn a_build_says_why_an_app_does_not_load() {
    let Some(()) = ruby_with(&["rack", "bundler"]) else { return };
    let app =
        App::new("[handlers.app]\nrack = 'config.ru'\n[[routes]]\npath = '/'\nhandler = 'app'")
            .with("vendor/gems/quick-1.2.0/ext/quick/extconf.rb", "")
            .with("vendor/gems/quick-1.2.0/lib/quick.rb", "require 'quick/quick.so'");
    let failure = |config: &str| {
        app.write("config.ru", config);
        app.run(&["build"]).failure()
    };
    assert_contains!(
        failure("\nrequire 'quick'"),
        "config.ru:2: the gem quick 1.2.0 has native code"
    );
    assert_contains!(failure("require 'absent'"), "config.ru:1: no gem has the file \"absent\"");
    assert_contains!(
        failure("\n\nrun Nothing"),
        "config.ru:3: uninitialized constant Nothing (NameError)"
    );

    app.write("Gemfile", "gem 'rack'\ngem 'absent'");
    assert_contains!(failure(""), "absent", "bundle install");
}

#[test]
fn the_template_greets_a_visitor() {
    let Some(()) = ruby_with(&["rack"]) else { return };
    let app = App::source();
    app.run(&["new", "shop", "--template", "rack"]).success();
    let served = app.serve_with(&[], &["shop"]);
    assert_contains!(
        served.get("/?name=%3Cyou%3E").text(),
        "<title>shop</title>",
        "Hello, &lt;you&gt;!"
    );
    assert_eq!(served.get("/site.css").header("content-type"), Some("text/css"));
    assert_eq!(["/health", "/nowhere"].map(|url| served.get(url).status), [200, 404]);
}
