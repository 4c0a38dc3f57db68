//! Tower services in native tests, and on a native Tokio server.
//!
//! This is a binary of its own because `native` changes the whole process.

use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::routing::{get, post};
use futures_util::future::join_all;
use futures_util::stream;
use http::{Method, Request, Response, StatusCode};
use tower::{ServiceExt, service_fn};
use wrack_sdk::service::{Context, Job, sleep};
use wrack_sdk::sql::Database;
use wrack_sdk::test::Client;
use wrack_sdk::{Error, Result, fetch, kv, native, session};

wrack_sdk::service!(build().await?, tokio, streaming);

async fn build() -> Result<Router> {
    sleep(Duration::from_millis(1)).await;
    Ok(Router::new().route("/", get(count_visit)).route("/job", post(async |Job(job): Job| job)))
}

async fn count_visit() -> Result<String> {
    let visits = session::get("visits")?.unwrap_or(0) + 1;
    tokio::spawn(async move { session::set("visits", visits) }).await??;
    Ok(visits.to_string())
}

#[test]
fn each_client_is_a_visitor() {
    let first = Client::serving_with(build);
    let second = Client::serving_with(build);
    let visits = [&first, &first, &second].map(|client| client.get("/").send());
    assert_eq!(visits.each_ref().map(wrack_sdk::test::Reply::text), ["1", "2", "1"]);
}

#[test]
fn only_a_job_passes_its_extractor() {
    let client = Client::serving_with(build);
    assert_eq!(client.post("/job").context("schedule", "a").send().status(), 404);
    assert_eq!(client.post("/job").context("job", "a").send().text(), "a");
}

#[tokio::test]
async fn a_router_needs_no_client() {
    let request = Request::post("/job").extension(Context::from_facts([("job", "a")]));
    let app = build().await.unwrap();
    assert_eq!(app.oneshot(request.body(Body::empty()).unwrap()).await.unwrap().status(), 200);
}

#[test]
fn an_error_of_the_builder_the_service_or_the_body_is_the_response() {
    let unbuilt = Client::serving_with(async || Err::<Router, _>(Error::internal("secret")));
    assert_eq!(unbuilt.get("/").send().text(), r#"{"error":"Internal Server Error"}"#);

    let client = Client::serving(service_fn(async |request: Request<Body>| {
        let pieces = [Ok("start"), Err(std::io::Error::other("secret"))];
        match request.uri().path() {
            "/body" => Ok(Response::new(Body::from_stream(stream::iter(pieces)))),
            _ => Err(Error::new(StatusCode::CONFLICT, "taken")),
        }
    }));
    assert_eq!(client.get("/").send().status(), 409);
    assert_eq!(client.get("/body").send().text(), r#"{"error":"Internal Server Error"}"#);
}

#[test]
fn the_answer_to_a_head_has_a_length_and_no_body() {
    let service = service_fn(async |_| Ok::<_, Error>(Response::new(String::from("four"))));
    let reply = Client::serving(service).request(Method::HEAD, "/").send();
    assert_eq!((reply.header("content-length"), reply.text()), (Some("4"), ""));
}

#[tokio::test]
async fn an_awaited_call_fails_at_its_own_line() {
    let (error, line) = (fetch::get("nonsense").await.unwrap_err(), line!());
    assert_eq!(error.location().map(|at| (at.file(), at.line())), Some((file!(), line)));
}

#[tokio::test]
async fn visitors_of_a_server_never_share_a_session() {
    let refused = tokio::spawn(async { session::set("user", 7) }).await.unwrap_err();
    assert!(refused.to_string().contains("session layer"), "{refused}");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn threads_share_their_data_or_refuse_to_keep_it() {
    const DB: Database = Database::new("shared");
    let count = || kv::own().increment("count", 1);
    let add_one = || {
        DB.transaction(|| {
            let count: i64 = DB.one("SELECT count(*) FROM numbers", ())?;
            DB.transaction(|| DB.execute("INSERT INTO numbers VALUES (?)", [count]))
        })
    };
    let refused = tokio::spawn(async move { count() }).await.unwrap_err();
    assert!(refused.to_string().contains("keep_kv_in_memory"), "{refused}");
    let refused = tokio::spawn(async move { add_one() }).await.unwrap_err();
    assert!(refused.to_string().contains("open_database"), "{refused}");

    let folder = tempfile::tempdir().unwrap();
    native::open_database("shared", folder.path().join("shared.sqlite3")).unwrap();
    native::keep_kv_in_memory();
    DB.execute("CREATE TABLE numbers (number INTEGER UNIQUE)", ()).unwrap();
    let abandoned = tokio::spawn(async move {
        DB.transaction::<()>(|| add_one().map(|_| panic!("in a transaction")))
    });
    abandoned.await.unwrap_err();

    let tasks = (0..100).map(|_| tokio::spawn(async move { add_one().and_then(|_| count()) }));
    for outcome in join_all(tasks).await {
        outcome.unwrap().unwrap();
    }
    assert_eq!(DB.one::<i64>("SELECT count(*) FROM numbers", ()).unwrap(), 100);
    assert_eq!(count().unwrap(), 101);
}
