//! Sends one request through `wasi:http`, and reads its reply.

use http::{HeaderName, HeaderValue, StatusCode};
use wasip2::http::outgoing_handler;
use wasip2::http::types::{
    ErrorCode, Fields, IncomingResponse, Method, OutgoingBody, OutgoingRequest, RequestOptions,
    Scheme, http_error_code,
};
use wasip2::io::streams::{OutputStream, StreamError};

use super::{Limits, Outgoing, failure, internal};
use crate::{Error, Response, Result, reactor};

pub(super) async fn exchange(request: &Outgoing, limits: Limits) -> Result<Response> {
    let explain = |code| explain(request, &code);
    let incoming = send(request, limits).await.map_err(explain)?;
    let mut response = Response::default();
    *response.status_mut() = incoming.status().try_into()?;
    for (name, value) in incoming.headers().entries() {
        response.headers_mut().append(HeaderName::try_from(name)?, HeaderValue::try_from(value)?);
    }
    let body = incoming.consume().expect("it is taken once");
    let stream = body.stream().expect("it is taken once");
    loop {
        match stream.read(64 << 10) {
            Ok(chunk) if chunk.is_empty() => reactor::ready(stream.subscribe()).await,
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

async fn send(request: &Outgoing, limits: Limits) -> Result<IncomingResponse, ErrorCode> {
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
        let _ = write_all(&body.write().expect("it is taken once"), content).await;
        let _ = OutgoingBody::finish(body, None);
    }
    reactor::ready(pending.subscribe()).await;
    pending.get().expect("it is ready").expect("it is taken once")
}

async fn write_all(stream: &OutputStream, mut bytes: &[u8]) -> Result<(), StreamError> {
    // The stream has room again only once a flush is complete, so the last round waits for that.
    loop {
        match usize::try_from(stream.check_write()?).unwrap_or(usize::MAX) {
            0 => reactor::ready(stream.subscribe()).await,
            _ if bytes.is_empty() => return Ok(()),
            room => {
                let (chunk, rest) = bytes.split_at(bytes.len().min(room));
                stream.write(chunk)?;
                bytes = rest;
                if bytes.is_empty() {
                    stream.flush()?;
                }
            }
        }
    }
}

fn explain(request: &Outgoing, code: &ErrorCode) -> Error {
    let fail = |status, cause: &str| failure(status, request.uri(), cause);
    match code {
        ErrorCode::HttpRequestDenied if internal::is_handler(request.uri()) => {
            fail(StatusCode::INTERNAL_SERVER_ERROR, "it is not among the handler's `calls`")
        }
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
