//! The admin API's routes, each one call on [`Host`].

use std::fmt::Display;

use bytes::Bytes;
use bytesize::ByteSize;
use http::header::{ALLOW, AUTHORIZATION, CONTENT_TYPE, WWW_AUTHENTICATE};
use http::request::Parts;
use http::{HeaderName, HeaderValue, Request, Response, StatusCode};
use http_body::Body as _;
use http_body_util::LengthLimitError;
use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::query::{DeployQuery, Nothing, RollbackQuery};
use crate::token::{Tokens, credentials};
use crate::{Body, Deploy, Error, Host};

#[derive(Clone)]
pub(super) struct Api {
    host: Host,
    token: Option<Tokens>,
    max_upload: usize,
}

struct Rejection {
    status: StatusCode,
    message: String,
    header: Option<(HeaderName, &'static str)>,
}

fn reject(status: StatusCode, message: impl Display) -> Rejection {
    Rejection { status, message: message.to_string(), header: None }
}

impl From<Error> for Rejection {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::Handler { .. } => StatusCode::BAD_REQUEST,
            Error::UnknownHandler { .. } => StatusCode::NOT_FOUND,
            Error::Conflict { .. } => StatusCode::CONFLICT,
            Error::Refused { .. } => StatusCode::UNPROCESSABLE_ENTITY,
            Error::State { .. } => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        tracing::warn!("an admin request failed: {error}");
        reject(status, error)
    }
}

impl Api {
    pub(super) fn new(host: Host, token: Option<&str>, max_upload: usize) -> Self {
        Self { host, token: token.map(|token| Tokens::new([token])), max_upload }
    }

    pub(super) async fn answer(&self, request: Request<Body>) -> Response<Body> {
        let (head, body) = request.into_parts();
        let text = |status, text: &'static str| (status, text.into());
        // An orchestrator's probes have no token, and these give nothing away.
        let plain = match head.uri.path() {
            _ if !matches!(head.method.as_str(), "GET" | "HEAD") => None,
            "/livez" => Some(text(StatusCode::OK, "alive\n")),
            "/readyz" if self.host.is_ready() => Some(text(StatusCode::OK, "ready\n")),
            "/readyz" => Some(text(StatusCode::SERVICE_UNAVAILABLE, "not ready\n")),
            "/metrics" if self.admits(&head) => Some((StatusCode::OK, self.host.metrics())),
            _ => None,
        };
        if let Some((status, text)) = plain {
            let response = Response::builder()
                .status(status)
                .header(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8");
            return response.body(text.into()).expect("its parts are valid");
        }
        let (status, json, header) = match self.dispatch(&head, body).await {
            Ok(json) => (StatusCode::OK, json, None),
            Err(Rejection { status, message, header }) => {
                (status, json!({ "error": message }), header)
            }
        };
        let mut response = Response::new(format!("{json:#}\n").into());
        *response.status_mut() = status;
        let headers = header.into_iter().chain([(CONTENT_TYPE, "application/json")]);
        response
            .headers_mut()
            .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response
    }

    fn admits(&self, head: &Parts) -> bool {
        let sent = credentials(head.headers.get(AUTHORIZATION), "bearer");
        self.token.as_ref().is_none_or(|token| sent.and_then(|sent| token.find(sent)).is_some())
    }

    async fn dispatch(&self, head: &Parts, body: Body) -> Result<Value, Rejection> {
        if !self.admits(head) {
            let header = Some((WWW_AUTHENTICATE, "Bearer"));
            return Err(Rejection {
                header,
                ..reject(StatusCode::UNAUTHORIZED, "the admin token is missing or wrong")
            });
        }

        let segments = head.uri.path().split('/').skip(1);
        let segments: Vec<_> =
            segments.map(|segment| percent_decode_str(segment).decode_utf8_lossy()).collect();
        let host = &self.host;
        Ok(match (head.method.as_str(), &segments.iter().map(|s| &**s).collect::<Vec<_>>()[..]) {
            ("GET", ["handlers"]) => {
                let handlers: Vec<_> =
                    host.handlers().iter().flat_map(|name| host.status(name)).collect();
                match host.hosts().await {
                    Ok(hosts) if hosts.is_empty() => json!({ "handlers": handlers }),
                    Ok(hosts) => json!({ "handlers": handlers, "hosts": hosts }),
                    Err(error) => json!({ "handlers": handlers, "hosts_error": error.to_string() }),
                }
            }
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
            (_, ["handlers" | "livez" | "readyz" | "metrics"]) => return Err(only("GET")),
            (_, ["handlers", _]) => return Err(only("GET, DELETE")),
            (_, ["handlers", _, "deploy" | "promote" | "rollback"]) => return Err(only("POST")),
            _ => {
                return Err(reject(
                    StatusCode::NOT_FOUND,
                    "there is no such admin route; start at /handlers",
                ));
            }
        })
    }

    async fn upload(&self, body: Body) -> Result<Bytes, Rejection> {
        let too_large = || {
            let limit = ByteSize(self.max_upload as u64);
            reject(
                StatusCode::PAYLOAD_TOO_LARGE,
                format_args!("the component is over the limit of {limit} (`max_upload`)"),
            )
        };
        if body.size_hint().lower() > self.max_upload as u64 {
            return Err(too_large());
        }
        body.into_bytes(self.max_upload).await.map_err(|cause| {
            match cause.is::<LengthLimitError>() {
                true => too_large(),
                false => reject(
                    StatusCode::BAD_REQUEST,
                    format_args!("the upload was cut short: {cause}"),
                ),
            }
        })
    }
}

fn query<T: DeserializeOwned>(head: &Parts) -> Result<T, Rejection> {
    serde_urlencoded::from_str(head.uri.query().unwrap_or_default()).map_err(|cause| {
        reject(StatusCode::BAD_REQUEST, format_args!("the query is not valid: {cause}"))
    })
}

fn only(methods: &'static str) -> Rejection {
    let rejection =
        reject(StatusCode::METHOD_NOT_ALLOWED, format_args!("this route takes {methods}"));
    Rejection { header: Some((ALLOW, methods)), ..rejection }
}
