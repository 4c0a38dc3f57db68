//! WSGI and ASGI apps, from `tests/fixtures-python`, under the `python` key.
//!
//! A build is slow, so each component is built once, and one test takes it through many checks.

use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::{Value, json};

use crate::support::components::repository;
use crate::support::{App, Finished, Postgres, Reply, Served, program};

const GRANTS: &str = "databases = ['main']\nkv = true\njobs = true\n\
    dirs.'/granted' = { path = '.granted', writable = true }";

/// A copy of the fixtures, with the entry at `/` and at `/mounted`.
fn fixture(entry: &str, settings: &str, database: &str) -> App {
    let app = App::empty();
    let sources = repository().join("tests/fixtures-python/.");
    Finished::from(std::process::Command::new("cp").arg("-R").arg(sources).arg(app.path("")))
        .success();
    app.with("wrack.toml", manifest(entry, settings, database))
}

fn manifest(entry: &str, settings: &str, database: &str) -> String {
    format!(
        "[handlers.app]\npython = '{entry}'\n{GRANTS}\n{settings}\n\
        [[routes]]\npath = '/'\nhandler = 'app'\n\
        [[routes]]\npath = '/mounted'\nhandler = 'app'\n\
        [[routes]]\npath = '/head'\nhandler = 'app'\nmethods = ['HEAD']\n\
        [databases.main]\nurl = '{database}'\nmigrations = 'db/migrations'"
    )
}

const SQLITE: &str = "sqlite://db/test.sqlite3";
const GREETING: &str = "env.GREETING = 'hello'";

#[test]
fn wsgi_apps_run() {
    let Some(()) = program("python3") else { return };
    let app = fixture("wsgi_site:app", GREETING, SQLITE);
    // As PowerShell's `pip freeze >` saves it.
    let requirements = std::fs::read_to_string(app.path("requirements.txt")).unwrap();
    let requirements = format!("\u{feff}{}", requirements.replace('\n', "\r\n"));
    let wide: Vec<u8> = requirements.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let served = app.with("requirements.txt", wide).serve_sharing_code();

    a_framework_works(&served, "/flask", "Flask", "flask_site.py");
    a_framework_works(&served, "/django", "Django", "django_site/urls.py");
    the_environ_is_exact(&served);
    head_gets_no_body(&served);
    a_response_streams(&served, "written,first,");
    an_uncaught_error_is_reported(&served);
    nothing_is_frozen(&served);
    the_standard_library_works(&served);
    the_store_and_jobs_work(&served);
    sql_works(&served);

    // The same component again, in an instance that is kept, and on the other engine.
    let app = served.kill();
    let database =
        Postgres::shared().map_or("sqlite://db/other.sqlite3".into(), Postgres::database);
    app.write("wrack.toml", manifest("wsgi_site:app", "isolation = 'reuse'", &database));
    let served = app.serve_sharing_code();
    sql_works(&served);
    nothing_leaks(&served, &["/flask/visits", "/django/hello/a", "/sql_ids", "/temporary"]);
}

#[test]
fn asgi_apps_run() {
    let Some(()) = program("python3") else { return };
    let settings = format!("{GREETING}\nisolation = 'reuse'");
    let served = fixture("asgi_site:app", &settings, SQLITE).serve_sharing_code();

    a_framework_works(&served, "/starlette", "Starlette", "asgi_site.py");
    a_framework_works(&served, "/django", "Django", "django_site/urls.py");
    fastapi_works(&served);
    the_scope_is_exact(&served);
    a_response_streams(&served, "first,");
    assert_eq!(served.get("/state").text(), "hello");
    assert_eq!(served.get("/gather").json(), json!([0, 0.5]));
    assert_contains!(failure(&served, "/stuck"), "waiting for something that can never happen");
    nothing_leaks(&served, &["/starlette/hello/a", "/django/visits", "/fastapi/openapi.json"]);

    let app = served.kill().with("wrack.toml", manifest("asgi_site:app", "", SQLITE));
    assert_contains!(
        failure(&app.serve_sharing_code(), "/state"),
        "KeyError: 'GREETING'",
        "asgi_site.py:"
    );
}

#[test]
fn an_app_that_reads_a_variable_is_imported_by_each_instance() {
    let Some(()) = program("python3") else { return };
    let entry = "configured.wsgi:application";
    let app = fixture(entry, "env.SECRET_KEY = 'first'", SQLITE);
    let built = app.run(&["build"]);
    assert_contains!(built.stderr, "configured/settings.py:5 reads the variable SECRET_KEY");
    built.success();
    let served = app.serve_sharing_code();
    assert_eq!(served.get("/key").text(), "first");

    let settings = "env = { SECRET_KEY = 'second', DEBUG = '1' }";
    let served =
        served.kill().with("wrack.toml", manifest(entry, settings, SQLITE)).serve_sharing_code();
    assert_eq!(served.get("/key").text(), "second");
    assert_contains!(served.get("/missing").text(), "Django tried these URL patterns");
    assert_contains!(served.get("/fail").text(), "raise LookupError(&quot;from Django&quot;)");

    let served = served.kill().with("wrack.toml", manifest(entry, "", SQLITE)).serve_sharing_code();
    assert_contains!(
        failure(&served, "/key"),
        "KeyError: 'SECRET_KEY'",
        "configured/settings.py:5"
    );
}

#[test]
fn a_build_that_fails_names_the_cause() {
    let Some(()) = program("python3") else { return };
    let app =
        App::new("[handlers.app]\npython = 'app:app'\n[[routes]]\npath = '/'\nhandler = 'app'")
            .with("requirements.txt", "\u{feff}MarkupSafe==3.0.4\r\n")
            .with("app.py", "import markupsafe\nimport markupsafe._speedups\n");
    let said = app.run(&["build"]).failure();
    assert_contains!(said, "File \"app.py\", line 2", "markupsafe needs its native code");
    assert!(!said.contains("componentize_py") && !said.contains("wrack_runtime"), "{said}");
}

/// Each framework has the same views.
fn a_framework_works(served: &Served, root: &str, name: &str, source: &str) {
    let get = |path: &str| served.get(&format!("{root}/{path}"));
    assert_eq!(get("hello/%3C%C3%A9").text().trim(), "Hello, &lt;é!");
    assert_eq!(get("static/site.css").text(), "p { color: teal }\n");
    assert_eq!(get("async").text(), "awaited");
    let link = served.get(&format!("/mounted{root}/link"));
    assert_eq!(link.text(), format!("http://localhost/mounted{root}/visits"));

    let first = get("visits");
    let cookie = first.header("set-cookie").unwrap().split(';').next().unwrap();
    let second =
        served.request("GET", &format!("{root}/visits"), &[&format!("cookie: {cookie}")], "");
    assert_eq!([first.text(), second.text()], ["1", "2"]);

    // Large enough that each of them moves it to a temporary file.
    let content = "x".repeat(3_000_000);
    let part = "content-disposition: form-data; name=\"file\"; filename=\"a.txt\"";
    let form = format!("--edge\r\n{part}\r\n\r\n{content}\r\n--edge--\r\n");
    let multipart = ["content-type: multipart/form-data; boundary=edge"];
    let uploaded = served.request("POST", &format!("{root}/upload"), &multipart, form);
    assert_eq!(uploaded.text(), "a.txt 3000000");

    let missing = get("missing");
    assert_eq!(missing.status, 404);
    assert_contains!(missing.text(), "Not Found");
    assert_contains!(
        failure(served, &format!("{root}/fail")),
        format!("LookupError: from {name}"),
        format!("fail at {source}:")
    );
}

fn fastapi_works(served: &Served) {
    let post = |body: &str| {
        served.request("POST", "/fastapi/double", &["content-type: application/json"], body)
    };
    let doubled = post(r#"{"name": "é", "count": 2}"#);
    assert_eq!(doubled.json(), json!({ "name": "é", "count": 4 }));
    assert_eq!(doubled.header("x-stamp"), Some("yes"));
    assert_eq!(post("{}").status, 422);
    assert!(served.get("/fastapi/openapi.json").json()["paths"]["/double"].is_object());
    assert_contains!(failure(served, "/fastapi/fail"), "from FastAPI", "fail at fastapi_site.py:");
}

fn the_environ_is_exact(served: &Served) {
    let headers = ["host: example.com:8080", "x-user: a", "x_user: spoofed", "x-user: b"];
    let reply = served.request("PUT", "/mounted/echo/%FF%20?q=%FF", &headers, "'\"{}");
    assert_eq!(reply.all("set-cookie"), ["a=1", "b=2"]);
    assert_fields(
        &reply,
        json!({
            "REQUEST_METHOD": "PUT", "SCRIPT_NAME": "/mounted", "PATH_INFO": "/echo/\u{ff} ",
            "QUERY_STRING": "q=%FF", "SERVER_NAME": "example.com", "SERVER_PORT": "8080",
            "REMOTE_ADDR": "127.0.0.1", "HTTP_X_USER": "a,b", "CONTENT_LENGTH": "4", "body": "'\"{}",
        }),
    );
}

fn the_scope_is_exact(served: &Served) {
    let reply = served.request("PUT", "/mounted/echo/%FF%C3%A9?q=1", &["x-a: 1", "x-a: 2"], "body");
    assert_fields(
        &reply,
        json!({
            "root_path": "/mounted/echo", "path": "/mounted/echo/\u{fffd}é",
            "raw_path": "/mounted/echo/%FF%C3%A9", "query_string": "q=1", "body": "body",
            "headers": [["host", "localhost"], ["x-a", "1"], ["x-a", "2"], ["content-length", "4"]],
            "client": ["127.0.0.1", 0], "server": ["localhost", 80],
        }),
    );
}

fn head_gets_no_body(served: &Served) {
    let file = served.request("HEAD", "/head/flask/static/site.css", &[], "");
    assert_eq!((file.status, file.header("content-length")), (200, Some("18")));
    assert_eq!(served.request("HEAD", "/head/endless", &[], "").status, 200);
}

/// The app does not go on to its last piece until the client has had those before it.
fn a_response_streams(served: &Served, start: &str) {
    let mut connection = served.begin("/stream");
    assert_eq!(connection.head().status, 200);
    for piece in start.split_inclusive(',') {
        connection.await_text(piece);
    }
    served.app.write(".granted/open", "");
    connection.await_text("last\r\n0\r\n\r\n");
}

fn an_uncaught_error_is_reported(served: &Served) {
    assert_contains!(
        failure(served, "/fail"),
        "ZeroDivisionError: division by zero",
        "divide at library.py:",
        "app at bare_wsgi.py:"
    );
    let mut connection = served.connect();
    connection.start("GET", "/break_off", &["connection: close"], "");
    let sent = String::from_utf8(connection.rest()).unwrap();
    assert!(!(sent.starts_with("HTTP/1.1 200") && sent.ends_with("0\r\n\r\n")), "{sent}");
    served.await_log("ValueError: in the middle", 1);
}

fn nothing_is_frozen(served: &Served) {
    let before = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64();
    let first = served.get("/fresh").json();
    let second = served.get("/fresh").json();
    for source in 0..4 {
        assert_ne!(first["chance"][source], second["chance"][source], "source {source}");
    }
    assert!(first["time"].as_f64().unwrap() >= before);
    let variables =
        json!({ "GREETING": "hello", "DJANGO_SETTINGS_MODULE": "django_site.settings" });
    assert_eq!(first["variables"], variables);
}

fn the_standard_library_works(served: &Served) {
    assert_eq!(served.get("/lazy").json(), json!(["late", "colorsys", "ProxyFix", "82"]));
    assert_eq!(
        served.get("/files").json(),
        json!({
            "relative": "p { color: teal }\n", "glob": ["hello.html"], "resource": true,
            "version": "3.1.3", "offset": "+0900",
            "write": "Read-only file system", "missing": "No such file or directory",
        })
    );
    assert_eq!(served.get("/temporary").json(), json!(["one, two", []]));
    assert_eq!(std::fs::read(served.app.path(".granted/moved")).unwrap(), b"one, two");
    assert_eq!(served.get("/concurrent").json(), json!([[1, 2], 8]));
    served.get("/say").json();
    assert_contains!(served.settled_log(), "said on stdout", "said on stderr");
}

fn the_store_and_jobs_work(served: &Served) {
    assert_eq!(
        served.get("/store").json(),
        json!(["é", 5, [false, true], ["a:1", "a:2"], [true, null], "DeniedError", "TypeError"])
    );
    let job = served.get("/enqueue").json();
    served.await_log(&format!("job {} got {{\"n\": 1}}", job.as_str().unwrap()), 1);
}

fn sql_works(served: &Served) {
    let names = ["id", "text", "done", "weight", "at", "tags"];
    assert_eq!(
        served.get("/sql_values").json(),
        json!({ "same": true, "names": names, "types": [true, true, false] })
    );
    assert_eq!(
        served.get("/sql_transactions").json(),
        json!({
            "added": 2,
            "duplicate": ["unique-violation", ["text"]],
            "errors": ["ProgrammingError", "ProgrammingError", "DataError", "InterfaceError"],
        })
    );
    // The second would be a duplicate, or would commit itself, if the first had left any trace.
    assert_eq!([(); 2].map(|()| served.get("/sql_forgotten").json()), [json!(1), json!(1)]);
    assert_eq!(served.get("/sql_ids").json(), json!([1, 2, 3]));
}

/// Many more requests, some with large bodies both ways, leave Python's memory about as it was.
fn nothing_leaks(served: &Served, paths: &[&str]) {
    let body = "x".repeat(100_000);
    let memory_after = |rounds: usize| {
        for _ in 0..rounds {
            assert_eq!(served.request("POST", "/echo/", &[], &body).status, 200);
            for path in paths {
                assert_eq!(served.get(path).status, 200, "{path}");
            }
        }
        served.get("/memory").json()
    };
    let before = memory_after(30);
    let after = memory_after(150);
    let growth = |name: &str| after[name].as_i64().unwrap() - before[name].as_i64().unwrap();
    assert!(growth("objects") < 100 && growth("heap") < 2_000_000, "from {before} to {after}");
}

/// Asks for a page that gives a 500, and returns what the host logged about it.
fn failure(served: &Served, url: &str) -> String {
    let reply = served.get(url);
    assert_eq!(reply.status, 500, "{}", reply.text());
    served.log_of(reply.header("x-request-id").unwrap())
}

#[track_caller]
#[allow(clippy::needless_pass_by_value, reason = "callers write `json!`")]
fn assert_fields(reply: &Reply, expected: Value) {
    let seen = reply.json();
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(&seen[name], value, "{name}");
    }
}

#[test]
fn each_template_makes_an_app_that_answers() {
    let Some(()) = program("python3") else { return };
    for template in ["flask", "fastapi"] {
        let app = App::source();
        // This is a name that only Rust refuses.
        app.run(&["new", "test", "--template", template]).success();
        for entry in app.path("test").read_dir().unwrap().flatten() {
            std::fs::rename(entry.path(), app.path(entry.file_name())).unwrap();
        }
        assert!(app.path(".gitignore").exists() && !app.path("vendor").exists(), "{template}");
        assert_eq!(app.serve_sharing_code().get("/").status, 200, "{template}");
    }
}
