//! Sends one request through `wasi:http`, and reads its reply.

use http::{HeaderName, HeaderValue, StatusCode};
use wasip2::http::outgoing_handler;
use wasip2::http::types::{
    ErrorCode, Fields, IncomingResponse, Method, OutgoingBody, OutgoingRequest, RequestOptions,
    Scheme, http_error_code,
};
use wasip2::io::streams::{OutputStream, StreamError};

use super::{Limits, Outgoing, failure};
use crate::{Error, Response, Result};

pub(super) fn exchange(request: &Outgoing, limits: Limits) -> Result<Response> {
    let explain = |code| explain(request, &code);
    let incoming = send(request, limits).map_err(explain)?;
    let mut response = Response::default();
    *response.status_mut() = incoming.status().try_into()?;
    for (name, value) in incoming.headers().entries() {
        response.headers_mut().append(HeaderName::try_from(name)?, HeaderValue::try_from(value)?);
    }
    let body = incoming.consume().expect("it is taken once");
    let stream = body.stream().expect("it is taken once");
    loop {
        match stream.blocking_read(64 << 10) {
            Ok(chunk) => response.body_mut().extend(chunk),
            Err(StreamError::Closed) => return Ok(response),
            Err(StreamError::LastOperationFailed(error)) => {
                // Wasmtime gives the error of a body no code, only a text.
                let code =
                    http_error_code(&error).unwrap_or_else(|| match error.to_debug_string() {
                        text if text.contains("timeout") => ErrorCode::ConnectionReadTimeout,
                        _ => ErrorCode::HttpResponseIncomplete,
                    });
                return Err(explain(code));
            }
        }
        limits.check(request.uri(), response.body())?;
    }
}

fn send(request: &Outgoing, limits: Limits) -> Result<IncomingResponse, ErrorCode> {
    let url = request.uri();
    let content = request.body();
    let headers =
        request.headers().iter().map(|(name, value)| (name.to_string(), value.as_bytes().into()));
    let has_body =
        !content.is_empty() || matches!(request.method().as_str(), "POST" | "PUT" | "PATCH");
    let length = has_body.then(|| ("content-length".into(), content.len().to_string().into()));
    let fields = Fields::from_list(&headers.chain(length).collect::<Vec<_>>()).map_err(|_| {
        ErrorCode::InternalError(Some("it has a header that is the host's to set".into()))
    })?;

    let outgoing = OutgoingRequest::new(fields);
    let scheme = if url.scheme_str() == Some("https") {
        Scheme::Https
    } else {
        Scheme::Other(url.scheme_str().unwrap_or_default().into())
    };
    let separator = if url.query().is_some() { "?" } else { "" };
    let path_with_query = [url.path(), separator, url.query().unwrap_or_default()].concat();
    outgoing
        .set_method(&Method::Other(request.method().to_string()))
        .and(outgoing.set_scheme(Some(&scheme)))
        .and(outgoing.set_authority(url.authority().map(http::uri::Authority::as_str)))
        .and(outgoing.set_path_with_query(Some(&path_with_query)))
        .map_err(|()| ErrorCode::HttpRequestUriInvalid)?;
    let options = limits.timeout.map(|timeout| {
        let options = RequestOptions::new();
        let nanos = timeout.as_nanos().try_into().ok();
        let _ = options.set_first_byte_timeout(nanos).and(options.set_between_bytes_timeout(nanos));
        options
    });

    let body = (!content.is_empty()).then(|| outgoing.body().expect("it is taken once"));
    let pending = outgoing_handler::handle(outgoing, options)?;
    if let Some(body) = body {
        // If the server stops reading, its reply or the error says why.
        let _ = write_all(&body.write().expect("it is taken once"), content);
        let _ = OutgoingBody::finish(body, None);
    }
    pending.subscribe().block();
    pending.get().expect("it is ready").expect("it is taken once")
}

fn write_all(stream: &OutputStream, bytes: &[u8]) -> Result<(), StreamError> {
    bytes.chunks(4096).try_for_each(|chunk| stream.blocking_write_and_flush(chunk))
}

fn explain(request: &Outgoing, code: &ErrorCode) -> Error {
    let fail = |status, cause: &str| failure(status, request.uri(), cause);
    match code {
        ErrorCode::HttpRequestDenied => {
            fail(StatusCode::INTERNAL_SERVER_ERROR, "it is not in the handler's `allow_hosts`")
        }
        ErrorCode::DestinationIpProhibited => fail(
            StatusCode::INTERNAL_SERVER_ERROR,
            "its address is not public, so a wildcard in `allow_hosts` does not cover it",
        ),
        ErrorCode::InternalError(Some(cause)) => fail(StatusCode::INTERNAL_SERVER_ERROR, cause),
        ErrorCode::ConnectionTimeout
        | ErrorCode::ConnectionReadTimeout
        | ErrorCode::HttpResponseTimeout => {
            fail(StatusCode::GATEWAY_TIMEOUT, "it did not answer in time")
        }
        other => {
            fail(StatusCode::BAD_GATEWAY, format!("{other:?}").trim_start_matches("ErrorCode::"))
        }
    }
}
