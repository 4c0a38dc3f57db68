//! Sends one outbound request, and sends it again if a connection has ended under it and that is safe.

use std::io::{self, ErrorKind};
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream;
use http::{Request, Response};
use http_body::Body;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Incoming;
use hyper_util::client::legacy;
use tokio::time::timeout;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody};

use super::client::{self, Connections};
use super::pool::Watch;
use super::upload::Resendable;

/// A server that closes its connections after so many requests may turn one request away several times.
const MAX_REFUSALS: usize = 5;

pub(super) async fn send(
    pool: &Connections,
    request: Request<WasiBody>,
    options: RequestOptions,
) -> Result<Response<WasiBody>, Error> {
    let watch = pool.watch();
    let response =
        timeout(head_timeout(options), watch.wait_for(send_until_taken(pool, request))).await;
    let response = response.map_err(|_| Error::HttpResponseTimeout)??;
    let limit = options.between_bytes_timeout.unwrap_or(Duration::MAX);
    Ok(response.map(|body| with_read_timeout(body, limit, Some(watch))))
}

async fn send_until_taken(
    pool: &Connections,
    request: Request<WasiBody>,
) -> Result<Response<Incoming>, Error> {
    let (head, body) = request.into_parts();
    let body = Resendable::new(body);
    let mut refusals = 0..MAX_REFUSALS;
    // RFC 9110, section 9.2.2. The server may have acted on it, so it is repeated only once.
    let mut may_repeat = head.method.is_idempotent();
    let mut problem = Error::HttpProtocolError;
    while let Some(body) = body.next_try() {
        let error = match pool.client.request(Request::from_parts(head.clone(), body)).await {
            Ok(response) => return Ok(response),
            Err(error) => error,
        };
        problem = client::explain(&error);
        let goes_again = if was_not_taken(&error) {
            refusals.next().is_some()
        } else {
            was_cut_off(&error) && std::mem::take(&mut may_repeat)
        };
        if !goes_again {
            break;
        }
    }
    Err(problem)
}

/// Whether an HTTP/2 server has said that it did nothing with the request (RFC 9113, section 8.7).
fn was_not_taken(error: &legacy::Error) -> bool {
    client::causes(error).filter_map(|cause| cause.downcast_ref::<h2::Error>()).any(|error| {
        let is_leaving = error.is_go_away() && error.reason() == Some(h2::Reason::NO_ERROR);
        error.is_remote() && (is_leaving || error.reason() == Some(h2::Reason::REFUSED_STREAM))
    })
}

/// Whether the connection closed before any answer, as it does if the server has just found it idle.
fn was_cut_off(error: &legacy::Error) -> bool {
    let is_close = |cause: &(dyn std::error::Error + 'static)| {
        let kind = cause.downcast_ref().map(io::Error::kind);
        cause
            .downcast_ref::<hyper::Error>()
            .is_some_and(|error| error.is_incomplete_message() || error.is_canceled())
            || cause
                .downcast_ref::<h2::Error>()
                .is_some_and(|error| error.is_go_away() && error.is_remote())
            || matches!(
                kind,
                Some(ErrorKind::ConnectionReset | ErrorKind::BrokenPipe | ErrorKind::UnexpectedEof)
            )
    };
    !error.is_connect() && client::causes(error).any(is_close)
}

/// How long the guest waits for a response's head. Connections are pooled, so connecting cannot be timed
/// separately, and the two timeouts are added up.
pub(super) fn head_timeout(
    RequestOptions { connect_timeout, first_byte_timeout, .. }: RequestOptions,
) -> Duration {
    first_byte_timeout
        .map_or(Duration::MAX, |first| first.saturating_add(connect_timeout.unwrap_or_default()))
}

/// Wraps a body so that it fails once the server has been silent for `limit`.
pub(super) fn with_read_timeout(
    body: impl Body<Data = Bytes> + Send + Unpin + 'static,
    limit: Duration,
    watch: Option<Watch>,
) -> WasiBody {
    let frames = stream::try_unfold((body, watch), move |(mut body, watch)| async move {
        let reading =
            async { body.frame().await.transpose().map_err(|_| Error::HttpResponseIncomplete) };
        let frame = match &watch {
            Some(watch) => timeout(limit, watch.wait_for(reading)).await,
            None => timeout(limit, reading).await,
        };
        let frame = frame.map_err(|_| Error::ConnectionReadTimeout)??;
        Ok(frame.map(|frame| (frame, (body, watch))))
    });
    StreamBody::new(frames).boxed_unsync()
}
