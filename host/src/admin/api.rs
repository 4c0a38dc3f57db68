//! The admin API's routes, each one call on [`Host`].

use futures_util::future::BoxFuture;
use http::header::CONTENT_TYPE;
use http::request::Parts;
use http::{Request, Response, StatusCode};
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::access::{Access, Keys};
use super::answer::{Answer, Rejection, method_not_allowed, query, reject, respond};
use super::query::{DeployQuery, Nothing, RollbackQuery};
use super::stores;
use super::upload::Uploads;
use crate::system::blocking;
use crate::{Body, Bundle, Deploy, HandlerStatus, Host};

/// A status must not hang when the state store does.
const MEASURE_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(3);

#[derive(Clone)]
pub(super) struct Api {
    host: Host,
    keys: Option<Keys>,
    uploads: Uploads,
}

impl Api {
    pub(super) fn new(host: Host, keys: Option<Keys>, max_upload: usize) -> Self {
        Self { host, keys, uploads: Uploads::new(max_upload) }
    }

    pub(super) fn answer(&self, request: Request<Body>) -> BoxFuture<'_, Response<Body>> {
        Box::pin(self.probe_or_dispatch(request))
    }

    async fn probe_or_dispatch(&self, request: Request<Body>) -> Response<Body> {
        let (head, body) = request.into_parts();
        let access = Access::of(&head, self.keys.as_ref(), &self.host);
        let text = |status, text: &'static str| (status, text.into());
        // An orchestrator's probes have no token, and `/livez` and `/readyz` reveal nothing secret.
        let plain = match head.uri.path() {
            _ if !matches!(head.method.as_str(), "GET" | "HEAD") => None,
            "/livez" => Some(text(StatusCode::OK, "alive\n")),
            "/readyz" if self.host.is_ready() => Some(text(StatusCode::OK, "ready\n")),
            "/readyz" => Some(text(StatusCode::SERVICE_UNAVAILABLE, "not ready\n")),
            "/metrics" if matches!(access, Ok(Access::Full | Access::ReadOnly)) => {
                // Refreshes the sizes. If the state store is down, the last ones are reported.
                let apps = self.host.apps();
                let _ = tokio::join!(self.host.stores(), self.statuses(&apps));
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
        respond(async { self.dispatch(&access?, &head, body).await }.await)
    }

    async fn dispatch(
        &self,
        access: &Access,
        head: &Parts,
        body: Body,
    ) -> Result<Answer, Rejection> {
        let segments = head.uri.path().split('/').skip(1);
        let segments: Vec<_> =
            segments.map(|segment| percent_decode_str(segment).decode_utf8_lossy()).collect();
        let path: Vec<_> = segments.iter().map(|segment| &**segment).collect();
        if head.method != "GET" {
            access.check_not_read_only()?;
        }
        match path[..] {
            ["kv", ref rest @ ..] => {
                return stores::dispatch(&self.host, access, head, rest, body).await;
            }
            ["handlers", name, ..] => access.check_sight(access.sees(name))?,
            ["metrics"] => access.check_sight(false)?,
            _ => {}
        }
        self.manage(access, head, &path, body).await.map(Answer::Json)
    }

    /// The status of each of these handlers or apps, with the storage of each app measured if there is time.
    async fn statuses(&self, names: &[String]) -> Vec<HandlerStatus> {
        let measuring =
            blocking::concurrently(names.iter().map(|name| self.host.usage(name)).collect());
        let _ = tokio::time::timeout(MEASURE_TIMEOUT, measuring).await;
        names.iter().flat_map(|name| self.host.status(name)).collect()
    }

    async fn overview(&self, access: &Access) -> Value {
        let host = &self.host;
        let visible =
            |names: Vec<String>| Vec::from_iter(names.into_iter().filter(|name| access.sees(name)));
        let handlers: Vec<_> =
            visible(host.handlers()).iter().flat_map(|name| host.status(name)).collect();
        let mut overview = json!({ "handlers": handlers });
        let apps = visible(host.apps());
        let (apps, hosts, stores) = tokio::join!(self.statuses(&apps), host.hosts(), host.stores());
        if !apps.is_empty() {
            overview["apps"] = json!(apps);
        }
        match hosts {
            Ok(hosts) if hosts.is_empty() => {}
            Ok(mut hosts) => {
                for other in &mut hosts {
                    other.handlers.retain(|name, _| access.sees(name));
                }
                overview["hosts"] = json!(hosts);
            }
            Err(error) => overview["hosts_error"] = json!(error.to_string()),
        }
        let mut stores = stores.unwrap_or_default();
        stores.retain(|store| access.sees_store(&store.name));
        if !stores.is_empty() {
            overview["stores"] = json!(stores);
        }
        overview
    }

    /// The routes under `/handlers`, which are for apps too.
    async fn manage(
        &self,
        access: &Access,
        head: &Parts,
        path: &[&str],
        body: Body,
    ) -> Result<Value, Rejection> {
        let host = &self.host;
        Ok(match (head.method.as_str(), path) {
            ("GET", ["handlers"]) => self.overview(access).await,
            ("GET", ["handlers", name]) => {
                self.statuses(&[(*name).into()]).await;
                json!(host.status(name)?)
            }
            ("DELETE", ["handlers", name]) => {
                let Nothing {} = query(head)?;
                json!(host.remove(name).await?)
            }
            ("POST", ["handlers", name, "deploy"]) => {
                let how = Deploy::try_from(query::<DeployQuery>(head)?);
                let how = how.map_err(|problem| reject(StatusCode::BAD_REQUEST, problem))?;
                if host.app(name).is_ok() {
                    let _turn = self.uploads.take_turn(name).await;
                    json!(host.deploy_with(name, self.uploads.bundle(body).await?, how).await?)
                } else {
                    json!(host.deploy_with(name, self.uploads.component(body).await?, how).await?)
                }
            }
            ("POST", ["handlers", name, "lacking"]) => {
                let Nothing {} = query(head)?;
                host.app(name)?;
                let _turn = self.uploads.take_turn(name).await;
                let bytes = self.uploads.bundle(body).await?;
                let bundle = blocking::run(move || Bundle::parse(&bytes)).await?;
                json!({ "lacking": host.lacking(name, &bundle).await? })
            }
            ("POST", ["handlers", name, "promote"]) => {
                let Nothing {} = query(head)?;
                json!(host.promote(name).await?)
            }
            ("POST", ["handlers", name, "abort"]) => {
                let Nothing {} = query(head)?;
                json!(host.abort(name).await?)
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
            (_, ["handlers", _, "deploy" | "lacking" | "promote" | "abort" | "rollback"]) => {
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
}
