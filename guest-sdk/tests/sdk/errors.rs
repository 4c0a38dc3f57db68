//! Errors: converting them, and giving them an app's own shape.

use std::collections::BTreeMap;
use std::fmt;
use std::rc::Rc;

use anyhow::Context;
use wrack_sdk::prelude::*;
use wrack_sdk::test::Client;

const DB: Database = Database::new("main");

#[derive(askama::Template)]
#[template(ext = "html", source = r#"{{ "secret".parse::<u8>()? }}"#)]
struct Broken;

fn fail(error: impl Into<Error>) -> Result<StatusCode> {
    Err(error.into())
}

fn failing(r: &Request) -> Routing {
    r.post("params", || Ok(Json(r.params()?.require::<u8>("n")?)))?;
    r.get("record", || None::<&str>.or_not_found())?;
    r.get("twin", || Ok(Json(DB.execute("INSERT INTO users VALUES ('a'), ('a')", ())?)))?;
    r.get("formats", || Ok(Formats::new().json(|| 1)))?;
    r.get("bug", || fail(Error::internal("secret")))?;
    r.get("json", || Ok(Json(BTreeMap::from([((1, 2), 3)])).with_status(StatusCode::CREATED)))?;
    r.get("view", || Ok(View(Broken)))?;
    r.get("header", || Ok("".with_header("a", "\n")))?;
    r.get("away", || fail(Redirect::to("/login")))?;
    r.get("teapot", || Ok(StatusCode::IM_A_TEAPOT))?;
    r.resources("books", |books| books.show(|_, _: u8| fail(Error::of(StatusCode::FORBIDDEN))))
}

fn shaped(shape: fn(&Request, &Error) -> Response) -> Client<'static> {
    Client::new(move |r: &Request| {
        r.shape_errors(shape);
        failing(r)
    })
}

fn as_problem(r: &Request, error: &Error) -> Response {
    Json(json!({ "problem": error.to_string() })).into_response(r)
}

#[test]
fn every_error_takes_the_apps_shape_and_keeps_its_status() {
    wrack_sdk::test::run_sql("main", "CREATE TABLE users (email TEXT UNIQUE)");
    let client = shaped(as_problem);
    for (call, status, problem) in [
        (client.post("/params"), 422, "some params are not valid\nn is required"),
        (client.post("/params?n=%00"), 400, "a param has a NUL character"),
        (client.get("/record"), 404, "Not Found"),
        (client.get("/nowhere").header("accept", "text/html"), 404, "Not Found"),
        (client.get("/params"), 405, "Method Not Allowed"),
        (client.get("/formats.xml"), 406, "this is only to be had as json"),
        (client.get("/twin"), 409, "Conflict"),
        (client.get("/books/1"), 403, "Forbidden"),
        (client.get("/bug"), 500, "Internal Server Error"),
        (client.get("/json"), 500, "Internal Server Error"),
        (client.get("/view"), 500, "Internal Server Error"),
        (client.get("/header"), 500, "Internal Server Error"),
    ] {
        let reply = call.send();
        assert_eq!(
            (reply.status().as_u16(), reply.json()),
            (status, json!({ "problem": problem }))
        );
    }
    assert_eq!(client.get("/params").send().header("allow"), Some("OPTIONS, POST"));
}

#[test]
fn what_is_not_an_error_is_not_shaped() {
    let client = shaped(as_problem);
    for (call, status) in [
        (client.get("/away"), 303),
        (client.get("/teapot"), 418),
        (client.request(Method::OPTIONS, "/bug"), 204),
    ] {
        let reply = call.send();
        assert_eq!((reply.status().as_u16(), reply.text()), (status, ""));
    }
}

#[test]
fn a_shape_cannot_reach_a_hidden_cause() {
    let client =
        shaped(|r, error| format!("{error} {error:?} {}", error.message()).into_response(r));
    let reply = client.get("/bug").send();
    assert!(
        !reply.text().contains("secret") && !reply.text().contains(file!()),
        "{}",
        reply.text()
    );
}

#[test]
fn a_shape_can_choose_the_status_or_fall_back_on_the_usual_body() {
    wrack_sdk::test::run_sql("main", "CREATE TABLE users (email TEXT UNIQUE)");
    let client = shaped(|r, error| match error.sql() {
        Some(fault) => (StatusCode::UNPROCESSABLE_ENTITY, Json(&fault.columns)).into_response(r),
        None if error.status() == 403 => Redirect::to("/login").into_response(r),
        None => error.clone().into_response(r),
    });
    let twin = client.get("/twin").send();
    assert_eq!((twin.status().as_u16(), twin.json()), (422, json!(["email"])));
    assert_eq!(client.get("/books/1").send().status(), 303);
    assert_eq!(client.get("/bug").send().json(), json!({ "error": "Internal Server Error" }));
}

#[test]
fn a_shape_that_fails_to_render_gives_an_empty_500() {
    let reply = shaped(|r, _| View(Broken).into_response(r)).get("/record").send();
    assert_eq!((reply.status().as_u16(), reply.text()), (500, ""));
}

#[test]
fn the_envelope_wraps_a_shaped_error() {
    let client = Client::new(|r: &Request| {
        r.envelope();
        r.shape_errors(as_problem);
        failing(r)
    });
    let reply = client.get("/record?suppress_response_codes=1").send();
    let wrapped = json!({ "code": 404, "result": { "problem": "Not Found" }, "meta": {} });
    assert_eq!((reply.status().as_u16(), reply.json()), (200, wrapped));
}

#[test]
fn a_mounted_app_inherits_the_shape_or_sets_its_own() {
    let client = Client::new(|r: &Request| {
        r.shape_errors(as_problem);
        r.mount_app("heir", failing)?;
        r.mount_app("own", |r| {
            r.shape_errors(|r, _| "own".into_response(r));
            failing(r)
        })
    });
    assert_eq!(client.get("/heir/record").send().json(), json!({ "problem": "Not Found" }));
    assert_eq!(client.get("/own/record").send().text(), "own");
}

#[test]
fn a_boxed_error_keeps_its_causes_and_a_carried_one_its_status() {
    type Boxed = Box<dyn std::error::Error + Send + Sync>;
    let back = |error: Error| Error::from(&*Boxed::from(error.into_std()));
    assert_eq!(back(Error::invalid("email", "is taken")).fields()[0].field, "email");
    assert_eq!(back(Redirect::to("/").into()).status(), 303);
    assert_eq!(back(Error::internal("no disk")).to_string(), "status 500: no disk");
}

fn with_anyhow() -> anyhow::Result<u8> {
    "".parse::<u8>().context("inner").context("outer")
}

#[test]
fn anyhow_meets_the_question_mark_with_its_causes_and_line() {
    let line = line!() + 1;
    let action = || -> Result<u8> { Ok(with_anyhow()? + 1) };
    let error = action().unwrap_err();
    assert_eq!(error.to_string(), "outer: inner: cannot parse integer from empty string");
    assert_eq!(error.location().map(|at| (at.file(), at.line())), Some((file!(), line)));

    let line = line!() + 1;
    let routing = || -> Routing { with_anyhow().map(|_| Ok(wrack_sdk::NoMatch))? };
    let halt = format!("{:?}", routing().unwrap_err());
    assert!(
        halt.contains("outer: inner: cannot") && halt.contains(&format!("line: {line},")),
        "{halt}"
    );
}

#[test]
fn an_error_keeps_its_status_and_line_through_anyhow() {
    wrack_sdk::test::run_sql("main", "CREATE TABLE users (email TEXT UNIQUE)");
    let line = line!() + 1;
    let twins = DB.execute("INSERT INTO users VALUES ('a'), ('a')", ());
    let error = Error::from(twins.map_err(Error::into_std).context("signing up").unwrap_err());
    assert_eq!((error.status().as_u16(), error.location().unwrap().line()), (409, line));
    assert_eq!(error.sql().unwrap().columns, ["email"]);
    assert!(error.to_string().starts_with("signing up: status 409: UNIQUE"), "{error}");
}

#[test]
fn an_error_need_not_be_static_or_send_and_an_app_can_convert_its_own() {
    #[derive(Debug)]
    struct Local<'a>(&'a Rc<str>);
    impl fmt::Display for Local<'_> {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str(self.0)
        }
    }
    impl std::error::Error for Local<'_> {}

    struct Own<T>(T);
    impl<T> From<Own<T>> for Error {
        fn from(_: Own<T>) -> Self {
            Error::of(StatusCode::GONE)
        }
    }

    fn generic<E: std::error::Error>(error: E) -> Error {
        error.into()
    }

    let text = Rc::from("borrowed");
    assert_eq!(generic(Local(&text)).to_string(), "borrowed");
    assert_eq!(Error::from(Own(&text)).status(), 410);
}
