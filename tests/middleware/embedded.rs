//! Middleware as a program writes, registers and reuses it.

use std::convert::Infallible;

use bytes::Bytes;
use futures_util::stream;
use http::{Request, Response};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use serde_json::Value;
use tower::{Layer, ServiceExt, service_fn};
use wrack::middleware::{Cache, Compression, Etag, Middleware, TokenAuth};
use wrack::{Body, Context, Host, Manifest, Next};

use super::app;
use crate::support::PATIENCE;

fn get(url: &str, header: (&str, &str)) -> Request<Body> {
    Request::get(url).header(header.0, header.1).body(Body::empty()).unwrap()
}

#[tokio::test]
async fn one_async_function_is_a_middleware_that_a_manifest_can_name_and_narrow() {
    #[derive(serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Plan {
        name: String,
    }
    let load = |keys| {
        let app = app(&[("plan", keys)]);
        let manifest =
            Manifest::load(app.path("wrack.toml")).unwrap().register("plan", |plan: Plan| {
                Middleware::from_fn("plan", move |mut request, next: Next| {
                    Context::of(&mut request).insert("plan", plan.name.clone());
                    async move { next.run(request).await }
                })
            });
        (manifest.apply(Host::builder()), app)
    };
    assert_contains!(load("nmae = 'x'").0.unwrap_err(), "wrack.toml:7: unknown key `nmae`");

    let (builder, _app) = load("path = '/paid'\nname = '${UNSET:-gold}'");
    let host = builder.unwrap().build().await.unwrap();
    for (url, plan) in [("/paid/x", Some("gold")), ("/free", None)] {
        let body = host.clone().oneshot(get(url, ("plan", "forged"))).await.unwrap().into_body();
        let echo: Value =
            serde_json::from_slice(&body.into_bytes(usize::MAX).await.unwrap()).unwrap();
        assert_eq!((echo["plan"].as_str(), echo["client-ip"].as_str()), (plan, Some("unknown")));
    }
}

#[tokio::test]
async fn a_builtin_is_a_tower_layer_around_any_service_and_fails_closed() {
    let inner =
        service_fn(async |_: Request<Body>| Ok::<_, Infallible>(Response::new(String::new())));
    let status = async |guard: Next, url, token| {
        guard.oneshot(get(url, ("authorization", token))).await.unwrap().status()
    };
    let guard = TokenAuth::new().tokens("t").path("/a").layer(inner);
    assert_eq!(status(guard.clone(), "/a", "Bearer t").await, 200);
    assert_eq!(status(guard.clone(), "//x/../%61", "").await, 401);
    assert_eq!(status(guard, "/b", "").await, 200);
    assert_eq!(status(TokenAuth::new().layer(inner), "/", "").await, 500);
}

#[tokio::test]
async fn each_server_sent_event_arrives_when_it_is_sent_although_gzip_is_accepted() {
    let (events, pending) = tokio::sync::watch::channel(0);
    let source = service_fn(move |_| {
        let frames = stream::unfold(pending.clone(), async |mut pending| {
            pending.changed().await.ok()?;
            let event = Bytes::from(format!("data: {}\n\n", *pending.borrow()));
            Some((Ok::<_, Infallible>(Frame::data(event)), pending))
        });
        std::future::ready(
            Response::builder()
                .header("content-type", "text/event-stream")
                .body(StreamBody::new(frames)),
        )
    });
    let builder = Host::builder()
        .middleware(Cache::new())
        .middleware(Compression::new().min_size(1))
        .middleware(Etag::new());
    let host = builder.service("events", source).route("/", "events").build().await.unwrap();

    let mut body = host.oneshot(get("/", ("accept-encoding", "gzip"))).await.unwrap().into_body();
    for n in 1..=3 {
        events.send_replace(n);
        let frame = tokio::time::timeout(PATIENCE, body.frame()).await.unwrap().unwrap().unwrap();
        assert_eq!(frame.into_data().unwrap(), format!("data: {n}\n\n"));
    }
}
