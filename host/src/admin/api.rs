//! Takes an admin request to its route. Each route is one call on [`Host`].

use std::convert::Infallible;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::header::{AUTHORIZATION, CONTENT_TYPE};
use http::request::Parts;
use http::{Request, Response, StatusCode};
use percent_encoding::percent_decode_str;
use serde_json::json;
use tokio::sync::OnceCell;
use tokio_util::sync::CancellationToken;

use super::access::{Access, Caller, Entrance, Keys};
use super::answer::{Answer, Rejection, method_not_allowed, query, reject, respond};
use super::dashboard::{self, DashboardKeys};
use super::query::Nothing;
use super::upload::Uploads;
use super::{failures, handlers, jobs, stores};
use crate::http::failure::Reported;
use crate::http::token::credentials;
use crate::{Body, Error, Host, RecentLog, Server};

/// What all of the admin API's listeners share.
pub(super) struct Api {
    host: Host,
    /// The tokens of the TCP address, if there is one.
    keys: Option<Keys>,
    uploads: Uploads,
    log: Option<RecentLog>,
    dashboard_keys: DashboardKeys,
    /// Where the dashboard's loopback listener is, once it has been asked for.
    loopback: OnceCell<String>,
    /// Stops every listener.
    pub(super) stop: CancellationToken,
}

impl Api {
    pub(super) fn new(
        host: Host,
        keys: Option<Keys>,
        max_upload: usize,
        log: Option<RecentLog>,
    ) -> Arc<Self> {
        Arc::new(Self {
            host,
            keys,
            uploads: Uploads::new(max_upload),
            log,
            dashboard_keys: DashboardKeys::default(),
            loopback: OnceCell::new(),
            stop: CancellationToken::new(),
        })
    }

    /// Makes the API the only service of a host, so that a listener of it has a host's limits and timeouts.
    pub(super) fn as_host(
        self: &Arc<Self>,
        entrance: Entrance,
    ) -> BoxFuture<'static, Result<Host, Error>> {
        let api = Arc::clone(self);
        let service = tower::service_fn(move |request| {
            let api = Arc::clone(&api);
            async move {
                let mut response = Box::pin(api.answer(entrance, request)).await;
                // A probe's 503 is no failure, and any other 5xx has been logged.
                response.extensions_mut().insert(Reported);
                Ok::<_, Infallible>(response)
            }
        });
        Box::pin(Host::builder().service("admin", service).route("/", "admin").build())
    }

    async fn answer(
        self: &Arc<Self>,
        entrance: Entrance,
        request: Request<Body>,
    ) -> Response<Body> {
        let (head, body) = request.into_parts();
        if entrance == Entrance::Loopback
            && let Err(rejection) = dashboard::check_loopback_name(&head)
        {
            return respond(Err(rejection));
        }
        let caller =
            Caller::of(&head, entrance, self.keys.as_ref(), &self.dashboard_keys, &self.host);
        if matches!(head.method.as_str(), "GET" | "HEAD")
            && let Some(response) = self.plain_answer(&head, caller.as_ref().ok()).await
        {
            return response;
        }
        respond(async { self.dispatch(&caller?, entrance, &head, body).await }.await)
    }

    /// Answers the routes that are not JSON. An orchestrator's probes have no token, and neither has a browser
    /// that loads the dashboard. Those routes reveal nothing secret.
    async fn plain_answer(&self, head: &Parts, caller: Option<&Caller>) -> Option<Response<Body>> {
        let sees_all =
            |caller: &Caller| !caller.is_dashboard && !matches!(caller.access, Access::Apps(_));
        let (status, text) = match head.uri.path() {
            "/livez" => (StatusCode::OK, "alive\n".into()),
            "/readyz" if self.host.is_ready() => (StatusCode::OK, "ready\n".into()),
            "/readyz" => (StatusCode::SERVICE_UNAVAILABLE, "not ready\n".into()),
            "/metrics" if caller.is_some_and(sees_all) => {
                // Refreshes the sizes. If the state store is down, the last ones are reported.
                let apps = self.host.apps();
                let _ = tokio::join!(self.host.stores(), handlers::statuses(&self.host, &apps));
                (StatusCode::OK, self.host.metrics())
            }
            other => return dashboard::serve(other),
        };
        let response = Response::builder()
            .status(status)
            .header(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8");
        Some(response.body(text.into()).expect("its parts are valid"))
    }

    async fn dispatch(
        self: &Arc<Self>,
        caller: &Caller,
        entrance: Entrance,
        head: &Parts,
        body: Body,
    ) -> Result<Answer, Rejection> {
        let Self { host, uploads, log, .. } = &**self;
        let access = &caller.access;
        let segments = head.uri.path().split('/').skip(1);
        let segments: Vec<_> =
            segments.map(|segment| percent_decode_str(segment).decode_utf8_lossy()).collect();
        let path: Vec<_> = segments.iter().map(|segment| &**segment).collect();
        if caller.is_dashboard {
            dashboard::check_origin(head)?;
            if !dashboard::needs(head, &path) {
                return Err(reject(StatusCode::FORBIDDEN, "the dashboard may not use this route"));
            }
        }
        if head.method != "GET" && path != ["dashboard"] {
            access.check_not_read_only()?;
        }
        match (head.method.as_str(), &path[..]) {
            (_, ["handlers", rest @ ..]) => {
                handlers::dispatch(host, uploads, access, head, rest, body).await.map(Answer::Json)
            }
            (_, ["kv", rest @ ..]) => stores::dispatch(host, access, head, rest, body).await,
            (_, ["jobs", rest @ ..]) => jobs::dispatch(host, access, head, rest).await,
            (_, ["errors", rest @ ..]) => failures::errors(host, access, head, rest).await,
            (_, ["recordings", rest @ ..]) => failures::recordings(host, caller, head, rest).await,
            (_, ["logs"]) => failures::logs(host, log.as_ref(), access, head),
            ("GET", ["access"]) => {
                let Nothing {} = query(head)?;
                Ok(Answer::Json(json!({
                    "access": access.name(),
                    "host": host.journal().host.get(),
                    "version": env!("CARGO_PKG_VERSION"),
                })))
            }
            ("DELETE", ["dashboard"]) => {
                let Nothing {} = query(head)?;
                let key = credentials(head.headers.get(AUTHORIZATION), "bearer");
                self.dashboard_keys.revoke(key.unwrap_or_default());
                Ok(Answer::Json(json!({})))
            }
            ("POST", ["dashboard"]) => {
                let Nothing {} = query(head)?;
                let origin = if entrance == Entrance::Socket {
                    Some(self.open_loopback().await?)
                } else {
                    None
                };
                let path =
                    format!("/dashboard/#key={}", self.dashboard_keys.issue(caller.issuer.clone()));
                Ok(Answer::Json(json!({ "origin": origin, "path": path })))
            }
            (_, ["dashboard"]) => Err(method_not_allowed("GET, POST, DELETE")),
            (_, ["metrics"]) => access.check_sight(false).and(Err(method_not_allowed("GET"))),
            (_, ["livez" | "readyz" | "access"]) => Err(method_not_allowed("GET")),
            _ => Err(reject(
                StatusCode::NOT_FOUND,
                "there is no such admin route; start at /handlers",
            )),
        }
    }

    /// A browser cannot reach a Unix socket, so the dashboard gets a listener of its own when it is first asked for.
    async fn open_loopback(self: &Arc<Self>) -> Result<&String, Error> {
        let opening = async || {
            let server = Server::builder().max_connections(100).bind("127.0.0.1:0").await?;
            let origin = server.url();
            let api = self.as_host(Entrance::Loopback).await?;
            tokio::spawn(server.serve(api, self.stop.clone().cancelled_owned()));
            Ok(origin)
        };
        self.loopback.get_or_try_init(opening).await
    }
}
