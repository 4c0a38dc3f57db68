//! Handlers with a `javascript` key.
//!
//! Building and compiling such a component is slow, so one test makes all the checks on `tests/fixtures-javascript`.

use std::collections::HashSet;
use std::process::Command;
use std::thread;
use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::{Value, json};

use crate::support::components::repository;
use crate::support::{App, Finished, Served, Upstream, program};

/// The fixture's handler is at `/` and also at `/shops/{shop}`.
fn manifest(isolation: &str, upstream: &Upstream) -> String {
    let port = upstream.port;
    format!(
        "[handlers.app]
        javascript = 'src/index.ts'
        isolation = '{isolation}'
        memory = '128MiB'
        max_response = '256MiB'
        kv = true
        databases = ['main']
        env = {{ GREETING = 'hello-to-{isolation}', UPSTREAM = 'http://127.0.0.1:{port}' }}
        allow_hosts = ['http://127.0.0.1:{port}']

        [[routes]]
        path = '/shops/{{shop}}'
        handler = 'app'

        [[routes]]
        path = '/'
        handler = 'app'

        [databases.main]
        url = 'sqlite://db/main.sqlite3'
        migrations = 'db/migrations'"
    )
}

/// The fixture, with two of its files as an editor on Windows might save them.
fn fixture() -> App {
    let app = App::empty();
    let folder = repository().join("tests/fixtures-javascript");
    for part in ["db", "src", "package.json"] {
        Finished::from(Command::new("cp").arg("-R").arg(folder.join(part)).arg(app.path(part)))
            .success();
    }
    for file in ["src/failures.ts", "package.json"] {
        let text = std::fs::read_to_string(app.path(file)).unwrap();
        app.write(file, format!("\u{feff}{}", text.replace('\n', "\r\n")));
    }
    app
}

/// Answers with the request's path, except at `/moved` and `/never`.
fn upstream() -> Upstream {
    Upstream::new(None, |path| match path {
        "/moved" => (307, "location: /landed\r\n".into(), String::new()),
        "/never" => loop {
            thread::park();
        },
        _ => (200, String::new(), path.into()),
    })
}

#[test]
fn a_hono_app_runs_in_both_isolation_modes() {
    let Some(()) = program("npm") else { return };
    let app = fixture();
    for isolation in ["request", "reuse"] {
        let upstream = upstream();
        app.write("wrack.toml", manifest(isolation, &upstream));
        app.run(&["db", "migrate"]).success();
        let served = app.clone().serve();

        the_request_arrives_as_data_below_its_mount(&served);
        bodies_and_forms_keep_their_bytes(&served);
        middleware_can_replace_a_response(&served);
        responses_stream(&served);
        later_work_runs_after_the_answer(&served);
        nothing_is_frozen_in_the_snapshot(&served, isolation);
        only_a_reused_instance_remembers_and_no_timer_outlasts_its_request(&served, isolation);
        sql_keeps_types_and_transactions(&served);
        the_store_holds_text_bytes_and_counts(&served);
        fetch_works_as_the_standard_says(&served, &upstream);
        errors_are_logged_with_their_place_in_the_source(&served);
        if isolation == "reuse" {
            leaked_handles_fail_no_request(&served);
        }
    }
}

fn the_request_arrives_as_data_below_its_mount(served: &Served) {
    let text = "\"); throw 1; `${é}` \\";
    let forged = ["wrack-client-ip: 192.0.2.1", "x_forwarded_prefix: /forged", "x-mine: kept"];
    let seen = served.request("PUT", "/shops/a%20b/http/request/c%20d?e=%22", &forged, text).json();
    assert_eq!(seen["method"], "PUT");
    assert_eq!(seen["url"], "http://localhost/http/request/c%20d?e=%22");
    assert_eq!(seen["host"], "localhost");
    assert_eq!(seen["text"], text);
    assert_eq!(seen["headers"]["x-mine"], "kept");
    assert_eq!(seen["headers"]["x-forwarded-prefix"], "/shops/a%20b");
    assert_eq!(seen["headers"]["wrack-capture-shop"], "a b");
    assert_eq!(seen["headers"]["wrack-client-ip"], "127.0.0.1");
    assert_eq!(seen["headers"]["x_forwarded_prefix"], Value::Null);

    let not_utf8 = served.request("POST", "/http/request/", &[], b"a\xff").json();
    assert_eq!(not_utf8["text"], "a\u{fffd}");
}

fn bodies_and_forms_keep_their_bytes(served: &Served) {
    let bytes: Vec<u8> = (0..=255).cycle().take(1 << 20).collect();
    assert!(served.request("POST", "/http/bytes", &[], &bytes).body == bytes);

    let form = |content_type: &str, body: &[u8]| {
        let header = format!("content-type: {content_type}");
        served.request("POST", "/http/form", &[header.as_str()], body).json()
    };
    assert_eq!(form("application/x-www-form-urlencoded", b"title=a+%C3%A9")["title"], "a é");
    let upload = b"--B\r\ncontent-disposition: form-data; name=\"title\"\r\n\r\n\xc3\xa9\r\n\
        --B\r\ncontent-disposition: form-data; name=\"file\"; filename=\"a.png\"\r\n\
        content-type: image/png\r\n\r\n\x00\xff\r\n\r\n--B--\r\n";
    assert_eq!(
        form("multipart/form-data; boundary=B", upload),
        json!({ "title": "é", "upload": ["a.png", "image/png", [0, 255, 13, 10]] })
    );

    assert_eq!(
        served.get("/http/cookies").all("set-cookie"),
        ["a=1; Path=/; Expires=Thu, 01 Jan 1970 00:00:00 GMT", "b=2; Path=/"]
    );
    assert_eq!(served.request("HEAD", "/", &[], "").header("content-length"), Some("15"));
}

fn middleware_can_replace_a_response(served: &Served) {
    assert_eq!(served.get("/http/pretty?pretty").text(), "{\n  \"a\": 1\n}");

    let tagged = served.get("/http/tagged");
    assert_eq!(tagged.text(), "tagged");
    let condition = format!("if-none-match: {}", tagged.header("etag").unwrap());
    assert_eq!(served.request("GET", "/http/tagged", &[condition.as_str()], "").status, 304);

    let compressed = served.request("GET", "/http/compressed", &["accept-encoding: gzip"], "");
    assert_eq!(compressed.header("content-encoding"), Some("gzip"));
    assert!(compressed.body.starts_with(b"\x1f\x8b") && compressed.body.len() < 100);
}

fn responses_stream(served: &Served) {
    let mut stream = served.begin("/http/stream?gate=stream");
    stream.await_text("first;");
    served.request("POST", "/http/release?gate=stream", &[], "").json();
    stream.await_text("second;");

    // More than the instance's memory.
    assert_eq!(served.get("/http/large?mebibytes=130").body.len(), 130 << 20);
}

fn later_work_runs_after_the_answer(served: &Served) {
    assert_eq!(served.get("/http/later?gate=later").text(), "answered");
    assert!(!served.settled_log().contains("the later work is done"));
    served.request("POST", "/http/release?gate=later", &[], "").json();
    served.await_log("the later work is done", 1);
}

fn nothing_is_frozen_in_the_snapshot(served: &Served, isolation: &str) {
    // The last was read as the app loaded, when there are no variables.
    let greeting = format!("hello-to-{isolation}");
    assert_eq!(
        served.get("/instance/variables").json(),
        json!([greeting, greeting, greeting, null])
    );

    let [one, other] = [(); 2].map(|()| served.get("/instance/chance").json());
    for source in 0..3 {
        assert_ne!(one[source], other[source]);
    }
    // ECDSA takes its random numbers from yet another source.
    let [one, other] = [(); 2].map(|()| served.get("/instance/signature").json());
    assert_eq!(one["claims"], json!({ "sub": "ada" }));
    assert_ne!(one["token"], other["token"]);

    let now = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis();
    let before = now();
    let time = served.get("/instance/time").json();
    assert!((before..=now()).contains(&u128::from(time["now"].as_u64().unwrap())), "{time}");
    assert!(time["waited"].as_f64().unwrap() >= 19.0, "{time}");
}

fn only_a_reused_instance_remembers_and_no_timer_outlasts_its_request(
    served: &Served,
    isolation: &str,
) {
    let counts: HashSet<String> =
        (0..10).map(|_| served.get("/instance/requests").text().to_owned()).collect();
    assert_eq!(counts.len() > 1, isolation == "reuse", "{counts:?}");
    for _ in 0..5 {
        assert_eq!(served.get("/instance/ticks").json(), 0);
    }
}

fn sql_keeps_types_and_transactions(served: &Served) {
    let shown = json!([
        ["String", "\u{feff}'é"],
        ["BigInt", "-9223372036854775808"],
        ["Number", 0.5],
        ["Boolean", true],
        ["Uint8Array", { "0": 0, "1": 255 }],
        ["Date", "1969-12-31T23:59:59.999Z"],
        ["Object", { "a": [1] }],
    ]);
    assert_eq!(
        served.request("POST", "/data/types", &[], "").json(),
        json!({ "changed": 1, "shown": shown, "none": null })
    );
    assert_eq!(
        served.request("POST", "/data/transactions", &[], "").json(),
        json!({
            "inner": ["unique-violation", "name"],
            "waiting": ["TypeError"],
            "rows": [{ "name": "kept" }],
        })
    );
}

fn the_store_holds_text_bytes_and_counts(served: &Served) {
    assert_eq!(
        served.request("POST", "/data/store", &[], "").json(),
        json!({
            "text": "é",
            "bytes": [1, 255],
            "absent": null,
            "sums": [1, -2],
            "swaps": [true, false],
            "json": [1],
            "keys": ["item:json", "item:text"],
            "denied": ["denied"],
        })
    );
}

fn fetch_works_as_the_standard_says(served: &Served, upstream: &Upstream) {
    assert_eq!(
        served.request("POST", "/outbound/redirected", &[], "").json(),
        json!([true, "/landed", "/landed"])
    );
    assert_eq!(upstream.bodies(), [b"sent twice", b"sent twice"]);

    assert_eq!(served.request("PUT", "/outbound/proxy/a", &[], "passed on").text(), "/a");
    assert_contains!(upstream.received(), "PUT /a ", "passed on");
    assert_eq!(served.get("/outbound/proxy/moved").header("location"), Some("/landed"));
    assert_eq!(served.get("/outbound/piped").text(), "/piped");
    assert_eq!(served.get("/outbound/impatient").text(), "TimeoutError");

    let paths: Vec<String> = (0..150).map(|number| format!("/{number}")).collect();
    assert_eq!(served.get("/outbound/in-turn").json(), json!(paths));
    assert_eq!(served.get("/outbound/together").json(), json!(paths));
}

fn errors_are_logged_with_their_place_in_the_source(served: &Served) {
    let log_of_failure = |url: &str| {
        let reply = served.get(url);
        assert_eq!((reply.status, reply.text()), (500, "Internal Server Error"));
        served.log_of(reply.header("x-request-id").unwrap())
    };
    assert_contains!(
        log_of_failure("/failures/route"),
        "TypeError: it broke",
        "location=src/failures.ts:8:9",
        "route at src/failures.ts:12:",
        "node_modules/hono/"
    );
    assert_contains!(
        log_of_failure("/uncaught"),
        "RangeError: nothing caught this",
        "location=src/index.ts:"
    );
    assert_contains!(log_of_failure("/no-response"), "must return a Response");
    assert_contains!(log_of_failure("/outbound/denied"), "allow_hosts", "src/outbound.ts:");

    let times = served.settled_log().matches("TypeError: it broke").count();
    assert_eq!(served.get("/failures/timer").text(), "survived");
    served.await_log("TypeError: it broke", times + 1);

    let mut stream = served.begin("/failures/stream");
    stream.await_text("first;");
    assert!(!stream.rest().ends_with(b"0\r\n\r\n"), "a broken stream looks complete");
    served.await_log("TypeError: it broke", times + 2);

    assert_eq!(served.get("/instance/console").text(), "printed");
    assert_contains!(
        served.settled_log(),
        "logged { a: 1 }",
        "warned Error: of this",
        "at src/instance.ts:"
    );
}

/// The engine never closes the handles of a fetch. These requests leak more than an instance may have.
fn leaked_handles_fail_no_request(served: &Served) {
    for number in 0..700 {
        assert_eq!(served.get("/outbound/one").text(), "/one", "request {number}");
    }
}

/// What `wrack build` says of an app with this source.
fn build_failure(source: &str) -> String {
    App::new("[handlers.app]\njavascript = 'app.ts'\n[[routes]]\npath = '/'\nhandler = 'app'")
        .with("app.ts", source)
        .run(&["build"])
        .failure()
}

#[test]
fn a_source_that_cannot_be_bundled_is_explained() {
    let Some(()) = program("npm") else { return };
    assert_contains!(build_failure("\nconst a = ;"), "app.ts:2:11", "Unexpected \";\"");
    assert_contains!(
        build_failure("import fs from 'node:fs';\nexport default fs;"),
        "app.ts:1:16",
        "\"node:fs\" is a module of Node"
    );
    assert_contains!(build_failure("export const app = 1;"), "app.ts has no default export");
}

#[test]
fn an_app_that_fails_as_it_loads_is_explained() {
    let Some(()) = program("npm") else { return };
    assert_contains!(build_failure("export default {};"), "default export has no `fetch`");
    assert_contains!(
        build_failure(
            "const reply = await fetch('data:,a');\nexport default { fetch: () => reply };"
        ),
        "the app failed as it loaded",
        "fetch works only during a request",
        "at app.ts:1:"
    );
}

#[test]
fn the_hono_template_keeps_a_guest_book() {
    let Some(()) = program("npm") else { return };
    let app = App::empty();
    app.run(&["new", "book", "--template", "hono"]).success();
    // First, or `dev` could keep a request waiting for longer than the client's patience.
    app.run(&["build", "book"]).success();
    let served = app.start(&[], "dev", &["book"]);
    let headers = ["origin: http://localhost", "content-type: application/x-www-form-urlencoded"];
    served.await_answer("/health", "ok");
    assert_eq!(served.request("POST", "/guests", &headers, "name=%3Cyou%3E").status, 303);
    assert_eq!(served.request("POST", "/guests", &headers[1..], "name=stranger").status, 403);
    assert_contains!(served.get("/").text(), "Hello from book", "visit 1.", "<li>&lt;you&gt;</li>");

    let folder = served.app.path("book");
    Finished::from(Command::new("npm").args(["run", "check"]).current_dir(folder)).success();
}
