//! Passes a service's response on to the host, whole or in pieces.

use std::future::poll_fn;
use std::io::Write;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use axum::BoxError;
use axum::body::{Bytes, HttpBody};
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};

use super::errors;
use super::runtime::Runtime;
use crate::{Error, Request, Response, Result};

/// Returns the response that the host is to be given, after any of it that was streamed.
///
/// This is not async itself, since a future keeps the code of branches that it never takes, and a service that
/// does not stream would import `response-body`.
pub(super) fn send<B, const STREAMS: bool>(
    runtime: &impl Runtime,
    request: &Request,
    response: http::Response<B>,
) -> Result<Response>
where
    B: HttpBody<Data = Bytes, Error: Into<BoxError>>,
{
    let (head, body) = response.into_parts();
    let mut start = Response::from_parts(head, Vec::new());
    if request.method_name() == "HEAD" {
        // The body is not read, since it may never end.
        if let Some(length @ 1..) = body.size_hint().exact() {
            start.headers_mut().entry(CONTENT_LENGTH).or_insert(length.into());
        }
        Ok(start)
    } else if STREAMS {
        runtime.block_on(stream(request, start, body))
    } else {
        runtime.block_on(gather(start, body))
    }
}

async fn gather<B>(mut response: Response, body: B) -> Result<Response>
where
    B: HttpBody<Data = Bytes, Error: Into<BoxError>>,
{
    let mut body = pin!(body);
    if body.size_hint().exact().is_none() && is_event_stream(&response) {
        return Err(Error::internal(
            "server-sent events need a streamed response; add `streaming` to `wrack_sdk::service!`",
        ));
    }
    while let Some(piece) = poll_fn(|cx| poll_piece(body.as_mut(), cx)).await? {
        if response.body().is_empty() {
            // This takes the buffer over if nothing else shares it.
            *response.body_mut() = piece.into();
        } else {
            response.body_mut().extend_from_slice(&piece);
        }
    }
    Ok(response)
}

/// On an error the writer is dropped. The client then gets that error if nothing has been sent, and otherwise
/// a response that is broken off.
async fn stream<B>(request: &Request, start: Response, body: B) -> Result<Response>
where
    B: HttpBody<Data = Bytes, Error: Into<BoxError>>,
{
    let mut body = pin!(body);
    let mut writer = request.writer(start);
    let mut has_unsent = true;
    poll_fn(|cx| {
        while let Poll::Ready(piece) = poll_piece(body.as_mut(), cx)? {
            let Some(piece) = piece else { return Poll::Ready(Ok::<_, Error>(())) };
            writer.write_all(&piece)?;
            has_unsent = true;
        }
        // The client gets all that there is before the service waits for more.
        if std::mem::take(&mut has_unsent) {
            writer.flush()?;
        }
        Poll::Pending
    })
    .await?;
    Ok(writer.finish())
}

/// Polls for the next bytes of a body. Trailers are skipped, since the host's interface has none.
fn poll_piece<B>(mut body: Pin<&mut B>, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>>>
where
    B: HttpBody<Data = Bytes, Error: Into<BoxError>>,
{
    while let Some(frame) = ready!(body.as_mut().poll_frame(cx)) {
        if let Ok(piece) = frame.map_err(errors::unbox)?.into_data() {
            return Poll::Ready(Ok(Some(piece)));
        }
    }
    Poll::Ready(Ok(None))
}

fn is_event_stream(response: &Response) -> bool {
    let content_type = response.headers().get(CONTENT_TYPE);
    content_type.is_some_and(|value| value.as_bytes().starts_with(b"text/event-stream"))
}
