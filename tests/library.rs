//! The host as a program embeds it.

use std::convert::Infallible;

use http::{HeaderValue, Request, Response, StatusCode};
use http_body_util::Limited;
use serde_json::Value;
use tower::util::{MapRequestLayer, MapResponseLayer};
use tower::{ServiceExt, service_fn};
use wrack::{Body, BoxError, Context, Error, Handler, Host, Matched, Peer, Refusal};

use crate::support::components::{probe, saying};
use crate::support::{App, PATIENCE};

async fn send(host: &Host, request: Request<Body>) -> Response<String> {
    let (head, body) = host.clone().oneshot(request).await.unwrap().into_parts();
    let body = body.into_bytes(usize::MAX).await.unwrap();
    Response::from_parts(head, String::from_utf8(body.into()).unwrap())
}

pub(crate) async fn get(host: &Host, url: &str) -> Response<String> {
    send(host, Request::get(url).body(Body::empty()).unwrap()).await
}

fn single(handler: Handler) -> wrack::HostBuilder {
    Host::builder().handler("app", handler).route("/", "app")
}

#[tokio::test]
async fn a_deploy_is_live_when_it_returns_and_a_removal_can_be_undone() {
    let host = single(Handler::new()).build().await.unwrap();
    assert_eq!(get(&host, "/").await.status(), 503);

    let first = host.deploy("app", saying("one")).await.unwrap().live.unwrap();
    assert_eq!(get(&host, "/").await.body(), "one");
    let second = host.clone().deploy("app", saying("two")).await.unwrap().live.unwrap();
    assert_eq!(get(&host, "/").await.body(), "two");
    assert_ne!(first, second);
    assert_eq!(host.version("app"), Some(second));

    host.remove("app").await.unwrap();
    assert_eq!((get(&host, "/").await.status().as_u16(), host.version("app")), (404, None));
    assert_eq!(host.deploy("app", saying("one")).await.unwrap().live.unwrap().digest, first.digest);
    assert_eq!(get(&host, "/").await.body(), "one");
}

#[tokio::test]
async fn a_failed_deploy_has_a_typed_error_and_changes_nothing() {
    let host = single(Handler::from_bytes(saying("old"))).build().await.unwrap();
    let refused = host.deploy("app", "text").await.unwrap_err();
    assert!(matches!(refused, Error::Refused { reason: Refusal::NotWasm, .. }));
    assert!(matches!(host.deploy("other", saying("")).await, Err(Error::UnknownHandler { .. })));
    assert!(matches!(host.remove("other").await, Err(Error::UnknownHandler { .. })));
    assert_eq!(get(&host, "/").await.body(), "old");
}

#[tokio::test]
async fn deploys_take_effect_in_the_order_they_were_asked() {
    let host = single(Handler::new()).build().await.unwrap();
    let (slow, quick) =
        tokio::join!(biased; host.deploy("app", probe()), host.deploy("app", saying("last")));
    assert!(slow.is_ok() && quick.is_ok());
    assert_eq!(get(&host, "/").await.body(), "last");
}

#[tokio::test]
async fn touching_a_file_does_not_undo_a_later_deploy() {
    let app = App::empty().with("a.wasm", saying("file")).with("z.wasm", saying("before"));
    let builder = single(Handler::from_file(app.path("a.wasm"))).watch(true);
    let builder = builder.handler("z", Handler::from_file(app.path("z.wasm"))).route("/z", "z");
    let host = builder.build().await.unwrap();
    host.deploy("app", saying("deployed")).await.unwrap();

    // Files are looked at in order of name, so by the time that `z` swaps, `app` has had its turn.
    app.write("a.wasm", saying("file"));
    app.write("z.wasm", saying("after"));
    let swapped = async {
        while get(&host, "/z").await.body() != "after" {
            tokio::task::yield_now().await;
        }
    };
    tokio::time::timeout(PATIENCE, swapped).await.unwrap();
    assert_eq!(get(&host, "/").await.body(), "deployed");
}

#[tokio::test]
async fn layers_run_first_outermost_on_the_normal_path_and_can_add_context() {
    let stamp = |name| {
        MapResponseLayer::new(move |mut response: Response<Body>| {
            response.headers_mut().append("via", HeaderValue::from_static(name));
            response
        })
    };
    let add_context = MapRequestLayer::new(|mut request: Request<Body>| {
        let path = request.uri().path().to_owned();
        request.extensions_mut().get_mut::<Context>().unwrap().insert("plan", path);
        request
    });
    // A layer may change the type of the body, too.
    let limit =
        MapRequestLayer::new(|request: Request<Body>| request.map(|body| Limited::new(body, 4)));
    let builder = single(Handler::from_bytes(probe())).layer(stamp("outer")).layer(stamp("inner"));
    let host = builder.layer(add_context).layer(limit).build().await.unwrap();

    let peer = Peer::new(([127, 0, 0, 9], 1).into()).tls();
    let response =
        send(&host, Request::get("//a/../%62").extension(peer).body(Body::empty()).unwrap()).await;
    assert_eq!(Vec::from_iter(response.headers().get_all("via")), ["inner", "outer"]);
    let echo: Value = serde_json::from_str(response.body()).unwrap();
    assert_eq!(["plan", "client-ip", "scheme"].map(|key| &echo[key]), ["/b", "127.0.0.9", "https"]);
    assert_eq!(send(&host, Request::post("/").body("12345".into()).unwrap()).await.status(), 413);
}

#[tokio::test]
async fn a_native_service_is_a_target_alone_or_in_a_cascade() {
    let native = service_fn(async |request: Request<Body>| {
        let Matched { mount, path, captures, .. } = request.extensions().get().cloned().unwrap();
        let status = if path == "/skip" { StatusCode::NOT_FOUND } else { StatusCode::OK };
        let (head, body) = request.into_parts();
        let body = body.into_bytes(10).await.unwrap();
        let text = format!("{} {} {mount} {path} {captures:?} {body:?}", head.method, head.uri);
        Ok::<_, Infallible>(Response::builder().status(status).body(text).unwrap())
    });
    let builder = single(Handler::from_bytes(saying("guest"))).service("native", native);
    let builder = builder.route("/n/{id}", "native").route("/both", ["native", "app"]);
    let host = builder.build().await.unwrap();

    let post = |url| send(&host, Request::post(url).body("hi".into()).unwrap());
    assert_eq!(post("/n/7/x?q").await.body(), r#"POST /n/7/x?q /n/7 /x [("id", "7")] b"hi""#);
    assert_eq!(post("/both").await.body(), r#"POST /both /both  [] b"hi""#);
    assert_eq!(post("/both/skip").await.body(), "guest");

    let head = send(&host, Request::head("/both").body(Body::empty()).unwrap()).await;
    let length = get(&host, "/both").await.body().len().to_string();
    assert_eq!(
        (head.headers()["content-length"].to_str().unwrap(), &**head.body()),
        (&*length, "")
    );
}

#[tokio::test]
async fn a_native_service_that_fails_or_panics_is_a_500_with_no_detail() {
    let native = service_fn(async |request: Request<Body>| match request.uri().path() {
        "/error" => Err::<_, BoxError>("detail".into()),
        "/panic" => panic!("detail"),
        _ => Ok(Response::new(Body::from("healthy"))),
    });
    let host =
        Host::builder().service("native", native).route("/", "native").build().await.unwrap();
    for url in ["/error", "/panic"] {
        let response = get(&host, url).await;
        assert_eq!(response.status(), 500);
        assert!(
            response.headers().contains_key("x-request-id") && !response.body().contains("detail")
        );
        assert_eq!(get(&host, "/").await.body(), "healthy");
    }
}

#[tokio::test]
async fn a_mistake_in_the_description_is_an_error_from_build() {
    for (builder, problem) in [
        (single(Handler::new()).handler("app", Handler::new()), "used twice"),
        (single(Handler::new()).route("/", "app"), "ties with"),
        (single(Handler::new().max_concurrency(0)), "`max_concurrency` must be more than zero"),
        (single(Handler::new().env("A=B", "")), "cannot be the name"),
        (single(Handler::new()).max_instances(0), "`max_instances`"),
        (single(Handler::new()).stack(1), "`stack`"),
    ] {
        assert_contains!(builder.build().await.unwrap_err().to_string(), problem);
    }
}

#[test]
fn debug_output_has_no_secrets() {
    let described = format!("{:?}", single(Handler::new().env("API_KEY", "hunter2")));
    assert!(described.contains("API_KEY") && !described.contains("hunter2"), "{described}");
}
