//! What the admin API's routes have in common: reading a request, and answering or rejecting it.

use std::fmt::Display;

use bytes::Bytes;
use http::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS};
use http::request::Parts;
use http::{HeaderName, HeaderValue, Response, StatusCode};
use http_body::Body as _;
use http_body_util::LengthLimitError;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::{Body, Error, Verification};

pub(super) enum Answer {
    Json(Value),
    Bytes(Vec<u8>),
}

/// An error response. Its body is `{"error": message}`, with the `verification` of a deploy that has failed that.
pub(super) struct Rejection {
    status: StatusCode,
    message: String,
    header: Option<(HeaderName, &'static str)>,
    verification: Option<Box<Verification>>,
}

pub(super) fn reject(status: StatusCode, message: impl Display) -> Rejection {
    Rejection { status, message: message.to_string(), header: None, verification: None }
}

impl From<Error> for Rejection {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::Handler { .. } | Error::Store { .. } => StatusCode::BAD_REQUEST,
            Error::UnknownHandler { .. }
            | Error::UnknownApp { .. }
            | Error::UnknownJob { .. }
            | Error::UnknownRecording { .. }
            | Error::UnknownStore { .. } => StatusCode::NOT_FOUND,
            Error::Conflict { .. } => StatusCode::CONFLICT,
            Error::Refused { .. }
            | Error::App { .. }
            | Error::Bundle { .. }
            | Error::Recording { .. }
            | Error::Unverified { .. }
            | Error::AfterMigrating { .. } => StatusCode::UNPROCESSABLE_ENTITY,
            Error::State { .. } => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        tracing::warn!("an admin request failed: {error}");
        let rejection = reject(status, &error);
        match error {
            Error::Unverified { verification, .. } => {
                Self { verification: Some(verification), ..rejection }
            }
            _ => rejection,
        }
    }
}

pub(super) fn respond(outcome: Result<Answer, Rejection>) -> Response<Body> {
    let (status, answer, header) = match outcome {
        Ok(answer) => (StatusCode::OK, answer, None),
        Err(Rejection { status, message, header, verification }) => {
            let mut json = json!({ "error": message });
            if let Some(verification) = verification {
                json["verification"] = json!(verification);
            }
            (status, Answer::Json(json), header)
        }
    };
    let (body, kind) = match answer {
        Answer::Json(json) => (format!("{json:#}\n").into(), "application/json"),
        Answer::Bytes(bytes) => (bytes.into(), "application/octet-stream"),
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    let headers = response.headers_mut();
    if let Some((name, value)) = header {
        headers.insert(name, HeaderValue::from_static(value));
    }
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

/// Reads a whole body. One over `limit` is rejected with 413 and the message `too_large`.
pub(super) async fn read_body(
    body: Body,
    limit: usize,
    too_large: &str,
) -> Result<Bytes, Rejection> {
    if body.size_hint().lower() > limit as u64 {
        return Err(reject(StatusCode::PAYLOAD_TOO_LARGE, too_large));
    }
    body.into_bytes(limit).await.map_err(|cause| {
        if cause.is::<LengthLimitError>() {
            reject(StatusCode::PAYLOAD_TOO_LARGE, too_large)
        } else {
            reject(StatusCode::BAD_REQUEST, format_args!("the upload was cut short: {cause}"))
        }
    })
}

pub(super) fn query<T: DeserializeOwned>(head: &Parts) -> Result<T, Rejection> {
    serde_urlencoded::from_str(head.uri.query().unwrap_or_default()).map_err(|cause| {
        reject(StatusCode::BAD_REQUEST, format_args!("the query is not valid: {cause}"))
    })
}

pub(super) fn method_not_allowed(methods: &'static str) -> Rejection {
    let rejection =
        reject(StatusCode::METHOD_NOT_ALLOWED, format_args!("this route takes {methods}"));
    Rejection { header: Some((ALLOW, methods)), ..rejection }
}

pub(super) fn unauthorized() -> Rejection {
    let rejection = reject(StatusCode::UNAUTHORIZED, "the admin token is missing or wrong");
    Rejection { header: Some((WWW_AUTHENTICATE, "Bearer")), ..rejection }
}
