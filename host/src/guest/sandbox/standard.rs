//! Calls a standard `wasi:http` component, of version 0.2 or 0.3.
//!
//! Such a component knows nothing of mounts or contexts. Its URL has only the path below its mount. The
//! mount, the captures and the context arrive in headers that no client can set.

use std::future::{poll_fn, ready};

use http::{HeaderName, HeaderValue, Request, Response, Uri};
use percent_encoding::{CONTROLS, utf8_percent_encode};
use tokio::sync::oneshot;
use wasmtime::Store;
use wasmtime_wasi_http::p2::bindings::Proxy;
use wasmtime_wasi_http::p2::bindings::http::types::Scheme;
use wasmtime_wasi_http::p3::bindings::Service;
use wasmtime_wasi_http::{WasiBody, WasiHttpView, p3};

use super::Call;
use super::spin::SpinRequest;
use super::state::State;
use crate::Body;
use crate::guest::capabilities::{Head, HeadSender, StreamingRequestBody};

const MOUNT_HEADER: &str = "x-forwarded-prefix";

/// Whether only the host may set this header. CGI-style frameworks read `_` in a name as `-`, so both
/// spellings count.
fn is_reserved(name: &HeaderName) -> bool {
    let name = name.as_str();
    name.starts_with("wrack-")
        || name.starts_with("wrack_")
        || name.split(['-', '_']).eq(MOUNT_HEADER.split('-'))
}

pub(super) fn request(
    call: &Call<'_>,
    feed: StreamingRequestBody,
) -> Request<StreamingRequestBody> {
    let mut request = Request::new(feed);
    *request.method_mut() = call.head.method.clone();
    let spin = SpinRequest::of(call);
    let (mount, path) =
        spin.as_ref().map_or((call.mount, call.path), |spin| (spin.prefix, &spin.path));
    let path = if path.is_empty() { "/" } else { path };
    let query = call.head.uri.query();
    let authority = if call.authority.is_empty() { "localhost" } else { call.authority };
    let url = [
        call.context.scheme(),
        "://",
        authority,
        path,
        query.map_or("", |_| "?"),
        query.unwrap_or_default(),
    ]
    .concat();
    let for_spin: Vec<_> = spin.iter().flat_map(|spin| spin.headers(&url)).collect();
    *request.uri_mut() = Uri::try_from(url).unwrap_or_else(|_| call.head.uri.clone());

    let headers = request.headers_mut();
    headers.reserve(call.head.headers.keys_len() + 3);
    for (name, value) in &call.head.headers {
        if !(is_reserved(name) || spin.is_some() && name.as_str().starts_with("spin-")) {
            headers.append(name, value.clone());
        }
    }
    let facts = call.context.iter().map(|(name, value)| (["wrack-", name], value));
    let captures = call
        .captures
        .iter()
        .filter(|_| spin.is_none())
        .map(|(name, value)| (["wrack-capture-", name], &**value));
    let prefix = (!mount.is_empty()).then_some(([MOUNT_HEADER, ""], mount));
    let for_spin = for_spin.iter().map(|(name, value)| ([&**name, ""], &**value));
    for (name, value) in facts.chain(captures).chain(prefix).chain(for_spin) {
        let escaped = || utf8_percent_encode(value, CONTROLS).to_string().try_into();
        let value = HeaderValue::from_bytes(value.as_bytes()).or_else(|_| escaped());
        if let (Ok(name), Ok(value)) = (HeaderName::try_from(name.concat()), value) {
            headers.insert(name, value);
        }
    }
    request
}

pub(super) async fn call_02(
    store: &mut Store<State>,
    proxy: &Proxy,
    request: Request<StreamingRequestBody>,
    sender: HeadSender,
) -> wasmtime::Result<()> {
    let scheme =
        if request.uri().scheme_str() == Some("https") { Scheme::Https } else { Scheme::Http };
    let mut http = store.data_mut().http();
    let request = http.new_incoming_request(scheme, request)?;
    let out = http.new_response_outparam_from_callback(|outcome| {
        let _ = sender.send(outcome.map(head).map_err(|code| format!("{code:?}")));
    })?;
    proxy.wasi_http_incoming_handler().call_handle(store, request, out).await
}

/// Calls a 0.3 component. The guest's tasks write the body after its handler has returned, so they keep
/// running until `relayed` signals that the host has read all of the body.
pub(super) async fn call_03(
    store: &mut Store<State>,
    service: &Service,
    request: Request<StreamingRequestBody>,
    (sender, relayed): (HeadSender, oneshot::Receiver<()>),
) -> wasmtime::Result<()> {
    let (request, _) = p3::Request::from_http(store.data_mut().http().hooks, request);
    let running = store.run_concurrent(async |accessor| {
        let head = match service.handle(accessor, request).await? {
            Ok(response) => {
                Ok(head(accessor.with(|store| response.into_http(store, ready(Ok(()))))?))
            }
            Err(code) => Err(format!("{code:?}")),
        };
        let _ = sender.send(head);
        let _ = relayed.await;
        poll_fn(|cx| accessor.poll_no_interesting_tasks(cx)).await;
        Ok(())
    });
    running.await?
}

fn head(response: Response<WasiBody>) -> Head {
    let (head, body) = response.into_parts();
    let headers =
        head.headers.iter().map(|(name, value)| (name.as_str().into(), value.as_bytes().into()));
    Head { status: head.status.as_u16(), headers: headers.collect(), body: Body::new(body) }
}
