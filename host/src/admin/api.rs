//! The admin API's routes, each one call on [`Host`].

use bytes::Bytes;
use bytesize::ByteSize;
use futures_util::future::BoxFuture;
use http::header::{AUTHORIZATION, CONTENT_TYPE};
use http::request::Parts;
use http::{Request, Response, StatusCode};
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::answer::{
    Answer, Rejection, method_not_allowed, query, read_body, reject, respond, unauthorized,
};
use super::query::{DeployQuery, Nothing, RollbackQuery};
use super::stores;
use crate::http::token::{Tokens, credentials};
use crate::{Body, Deploy, Host};

#[derive(Clone)]
pub(super) struct Api {
    host: Host,
    token: Option<Tokens>,
    max_upload: usize,
}

impl Api {
    pub(super) fn new(host: Host, token: Option<&str>, max_upload: usize) -> Self {
        Self { host, token: token.map(|token| Tokens::new([token])), max_upload }
    }

    pub(super) fn answer(&self, request: Request<Body>) -> BoxFuture<'_, Response<Body>> {
        Box::pin(self.probe_or_dispatch(request))
    }

    async fn probe_or_dispatch(&self, request: Request<Body>) -> Response<Body> {
        let (head, body) = request.into_parts();
        let text = |status, text: &'static str| (status, text.into());
        // An orchestrator's probes have no token, and `/livez` and `/readyz` reveal nothing secret.
        let plain = match head.uri.path() {
            _ if !matches!(head.method.as_str(), "GET" | "HEAD") => None,
            "/livez" => Some(text(StatusCode::OK, "alive\n")),
            "/readyz" if self.host.is_ready() => Some(text(StatusCode::OK, "ready\n")),
            "/readyz" => Some(text(StatusCode::SERVICE_UNAVAILABLE, "not ready\n")),
            "/metrics" if self.is_authorized(&head) => {
                // Refreshes the stores' sizes. If the state store is down, the last ones are reported.
                let _ = self.host.stores().await;
                Some((StatusCode::OK, self.host.metrics()))
            }
            _ => None,
        };
        if let Some((status, text)) = plain {
            let response = Response::builder()
                .status(status)
                .header(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8");
            return response.body(text.into()).expect("its parts are valid");
        }
        respond(self.dispatch(&head, body).await)
    }

    fn is_authorized(&self, head: &Parts) -> bool {
        let sent = credentials(head.headers.get(AUTHORIZATION), "bearer");
        self.token.as_ref().is_none_or(|token| sent.and_then(|sent| token.find(sent)).is_some())
    }

    async fn dispatch(&self, head: &Parts, body: Body) -> Result<Answer, Rejection> {
        if !self.is_authorized(head) {
            return Err(unauthorized());
        }
        let segments = head.uri.path().split('/').skip(1);
        let segments: Vec<_> =
            segments.map(|segment| percent_decode_str(segment).decode_utf8_lossy()).collect();
        match &segments.iter().map(|segment| &**segment).collect::<Vec<_>>()[..] {
            ["kv", rest @ ..] => stores::dispatch(&self.host, head, rest, body).await,
            path => self.manage_handlers(head, path, body).await.map(Answer::Json),
        }
    }

    async fn overview(&self) -> Value {
        let host = &self.host;
        let handlers: Vec<_> = host.handlers().iter().flat_map(|name| host.status(name)).collect();
        let mut overview = json!({ "handlers": handlers });
        let (hosts, stores) = tokio::join!(host.hosts(), host.stores());
        match hosts {
            Ok(hosts) if hosts.is_empty() => {}
            Ok(hosts) => overview["hosts"] = json!(hosts),
            Err(error) => overview["hosts_error"] = json!(error.to_string()),
        }
        if let Some(stores) = stores.ok().filter(|stores| !stores.is_empty()) {
            overview["stores"] = json!(stores);
        }
        overview
    }

    async fn manage_handlers(
        &self,
        head: &Parts,
        path: &[&str],
        body: Body,
    ) -> Result<Value, Rejection> {
        let host = &self.host;
        Ok(match (head.method.as_str(), path) {
            ("GET", ["handlers"]) => self.overview().await,
            ("GET", ["handlers", name]) => json!(host.status(name)?),
            ("DELETE", ["handlers", name]) => {
                let Nothing {} = query(head)?;
                json!(host.remove(name).await?)
            }
            ("POST", ["handlers", name, "deploy"]) => {
                let how = Deploy::try_from(query::<DeployQuery>(head)?);
                let how = how.map_err(|problem| reject(StatusCode::BAD_REQUEST, problem))?;
                json!(host.deploy_with(name, self.upload(body).await?, how).await?)
            }
            ("POST", ["handlers", name, "promote"]) => {
                let Nothing {} = query(head)?;
                json!(host.promote(name).await?)
            }
            ("POST", ["handlers", name, "rollback"]) => match query(head)? {
                RollbackQuery { to: Some(version) } => {
                    json!(host.rollback_to(name, version).await?)
                }
                RollbackQuery { to: None } => json!(host.rollback(name).await?),
            },
            (_, ["handlers" | "livez" | "readyz" | "metrics"]) => {
                return Err(method_not_allowed("GET"));
            }
            (_, ["handlers", _]) => return Err(method_not_allowed("GET, DELETE")),
            (_, ["handlers", _, "deploy" | "promote" | "rollback"]) => {
                return Err(method_not_allowed("POST"));
            }
            _ => {
                return Err(reject(
                    StatusCode::NOT_FOUND,
                    "there is no such admin route; start at /handlers",
                ));
            }
        })
    }

    async fn upload(&self, body: Body) -> Result<Bytes, Rejection> {
        let limit = ByteSize(self.max_upload as u64);
        let too_large = format!("the component is over the limit of {limit} (`max_upload`)");
        read_body(body, self.max_upload, &too_large).await
    }
}
