//! Streams a subscription's messages to a client as server-sent events.

use std::future::ready;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use http::header::{CACHE_CONTROL, CONTENT_ENCODING, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, Response};
use http_body::Frame;
use http_body_util::StreamBody;
use tokio::time::timeout;

use crate::http::failure::Failure;
use crate::store::channels::{End, Subscriber, Subscription, event_frame};
use crate::{Body, BoxError};

/// Turns a handler's response into an event stream. A body that is in memory becomes the first event.
pub(super) fn start(
    response: Response<Body>,
    Subscription { hub, handler, channels, since, .. }: Subscription,
    request_headers: &HeaderMap,
) -> Result<Response<Body>, Failure> {
    let last_seen =
        request_headers.get("last-event-id").and_then(|id| id.to_str().ok()?.parse().ok());
    let subscriber = hub
        .subscribe(handler, channels, last_seen.unwrap_or(since))
        .map_err(Failure::unavailable)?;
    let (mut head, greeting) = response.into_parts();

    // The stream opens with an id, so that a client that is cut off before the first message can still
    // resume with `Last-Event-ID`.
    let mut opening = format!("id: {}\n\n", subscriber.since);
    if subscriber.has_gap {
        opening += &event_frame(None, Some("gap"), "some messages are no longer kept");
    }
    if let Some(greeting) = greeting.whole().filter(|greeting| !greeting.is_empty()) {
        opening += &event_frame(None, None, &String::from_utf8_lossy(greeting));
    }

    let heartbeat = hub.settings.load().heartbeat;
    let rest = stream::try_unfold(subscriber, move |subscriber| async move {
        let frame = match timeout(heartbeat, subscriber.next()).await {
            Ok(Ok(message)) => message.event_frame.clone(),
            Ok(Err(End::Leaving)) => return Ok(None),
            Ok(Err(End::TooSlow)) => {
                return Err(BoxError::from("the client is too slow (`max_backlog`)"));
            }
            Err(_) => heartbeat_frame(&subscriber),
        };
        Ok(Some((frame, subscriber)))
    });
    let frames = stream::once(ready(Ok(opening.into()))).chain(rest).map_ok(Frame::data);

    head.headers.remove(CONTENT_ENCODING);
    head.headers.insert(CONTENT_TYPE, HeaderValue::from_static("text/event-stream"));
    head.headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    // Without this header, nginx would buffer the events.
    head.headers.insert("x-accel-buffering", HeaderValue::from_static("no"));
    Ok(Response::from_parts(head, Body::new(StreamBody::new(frames))))
}

/// The frame that keeps a quiet stream alive. If the client is caught up, the frame carries the newest
/// id of any channel, so that dropping other channels' old messages is not reported to it as a gap.
fn heartbeat_frame(subscriber: &Subscriber) -> Bytes {
    subscriber.caught_up_to().map_or(":\n\n".into(), |id| format!("id: {id}\n\n").into())
}
