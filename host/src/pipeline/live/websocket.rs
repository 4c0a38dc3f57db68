//! Serves a subscription over a WebSocket: published messages go out, and the client's go to the
//! handler.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use futures_util::future::{BoxFuture, OptionFuture};
use futures_util::{SinkExt, StreamExt};
use http::header::{self, CONNECTION, CONTENT_TYPE, UPGRADE};
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;
use tokio::io::AsyncWriteExt;
use tokio::time::{Instant, MissedTickBehavior, interval_at, timeout};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{Error, Message, Utf8Bytes};

use super::caller::Caller;
use crate::Body;
use crate::deployment::Slot;
use crate::guest::sandbox::Call;
use crate::http::authority;
use crate::http::failure::Failure;
use crate::store::channels::{Channels, End, Subscriber, Subscription};
use crate::system::random;

/// How many heartbeats a client may stay silent for before its connection is closed.
const MAX_SILENT_BEATS: u32 = 3;

/// How long a closing client gets to take its last frame.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

type Socket = WebSocketStream<TokioIo<Upgraded>>;

/// The code and the reason to close with, or nothing if the client has gone or is not reading.
type Close = Option<(CloseCode, &'static str)>;

pub(super) fn is_asked_for(headers: &HeaderMap) -> bool {
    headers
        .get(UPGRADE)
        .is_some_and(|protocol| protocol.as_bytes().eq_ignore_ascii_case(b"websocket"))
}

/// Answers the handshake, and spawns the task that serves the connection once it is upgraded.
pub(super) fn accept(
    response: Response<Body>,
    Subscription { hub, handler, channels, state, since }: Subscription,
    call: &Call<'_>,
    slot: &Arc<Slot>,
) -> Result<Response<Body>, Failure> {
    let request_headers = &call.head.headers;
    let settings = hub.settings.load_full();
    check_origin(call, &settings)?;
    let key = request_headers.get(header::SEC_WEBSOCKET_KEY).map(HeaderValue::as_bytes);
    let key = key.filter(|key| {
        BASE64_STANDARD.decode(key).is_ok_and(|nonce| nonce.len() == 16)
            && request_headers.get(header::SEC_WEBSOCKET_VERSION).is_some_and(|v| v == "13")
    });
    let (Some(key), Some(upgrade)) = (key, call.head.extensions.get::<OnUpgrade>().cloned()) else {
        return Err(Failure::bad_request("a WebSocket needs HTTP/1.1, version 13 and a key"));
    };
    let subscriber = hub.subscribe(handler, channels, since).map_err(Failure::unavailable)?;

    let (mut head, greeting) = response.into_parts();
    let greeting = greeting.whole().filter(|bytes| !bytes.is_empty());
    let greeting = greeting.map(|bytes| to_message(&head.headers, bytes.clone()));
    let caller = Arc::new(Caller::new(call, slot, state));
    tokio::spawn(async move {
        let Ok(Ok(upgraded)) = timeout(settings.heartbeat * MAX_SILENT_BEATS, upgrade).await else {
            return;
        };
        // Small buffers, since most of these connections are idle.
        let config = WebSocketConfig::default()
            .read_buffer_size(512)
            .write_buffer_size(0)
            .max_frame_size(Some(settings.max_message))
            .max_message_size(Some(settings.max_message));
        let socket =
            WebSocketStream::from_raw_socket(TokioIo::new(upgraded), Role::Server, Some(config))
                .await;
        Connection { socket, subscriber, caller, settings }.run(greeting).await;
    });

    head.status = StatusCode::SWITCHING_PROTOCOLS;
    head.headers.remove(CONTENT_TYPE);
    head.headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
    head.headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
    head.headers.insert(
        header::SEC_WEBSOCKET_ACCEPT,
        derive_accept_key(key).try_into().expect("it is Base64"),
    );
    Ok(Response::from_parts(head, Body::empty()))
}

/// Refuses a handshake from a page of another origin, unless `origins` lists it. A browser sends its
/// cookies with a WebSocket from any page, and lets that page read the answers.
fn check_origin(call: &Call<'_>, settings: &Channels) -> Result<(), Failure> {
    let Some(origin) = call.head.headers.get(header::ORIGIN).map(HeaderValue::as_bytes) else {
        return Ok(());
    };
    let is_listed = |listed: &String| listed == "*" || authority::is_listed_origin(origin, listed);
    let is_own = authority::is_own_origin(origin, &call.head.uri, &call.head.headers);
    if is_own || settings.origins.0.iter().any(is_listed) {
        return Ok(());
    }
    Err(Failure::new(
        StatusCode::FORBIDDEN,
        "a page of another origin asked for a WebSocket (`origins`)",
    ))
}

/// Makes a message of a response's body. The message is text if the body is UTF-8
/// and is not marked as `application/octet-stream`.
fn to_message(headers: &HeaderMap, bytes: Bytes) -> Message {
    let is_binary =
        headers.get(CONTENT_TYPE).is_some_and(|kind| kind == "application/octet-stream");
    match Utf8Bytes::try_from(bytes.clone()) {
        Ok(text) if !is_binary => Message::Text(text),
        _ => Message::Binary(bytes),
    }
}

/// An open WebSocket, with its subscription and the handler that takes its messages.
struct Connection {
    socket: Socket,
    subscriber: Subscriber,
    caller: Arc<Caller>,
    settings: Arc<Channels>,
}

impl Connection {
    async fn run(mut self, greeting: Option<Message>) {
        let close = self.exchange_messages(greeting).await;
        let Self { mut socket, subscriber, .. } = self;
        drop(subscriber);
        let closing = async {
            match close {
                Some((code, reason)) => {
                    socket.close(Some(CloseFrame { code, reason: reason.into() })).await?
                }
                // This sends the answer to the client's own close.
                None => socket.flush().await.or(Ok::<_, Error>(()))?,
            }
            Ok::<_, Error>(socket.get_mut().shutdown().await?)
        };
        let _ = timeout(CLOSE_TIMEOUT, Box::pin(closing)).await;
    }

    async fn exchange_messages(&mut self, mut outgoing: Option<Message>) -> Close {
        let heartbeat = self.settings.heartbeat;
        // Spread out, so that clients that came together are not all pinged together.
        let first =
            Instant::now() + heartbeat.mul_f64(0.5 + f64::from(random::number() as u8) / 512.0);
        let mut beats = interval_at(first, heartbeat);
        let mut silent_beats = 0;
        beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut answering: Option<BoxFuture<'static, Result<Option<Message>, Close>>> = None;
        loop {
            if let Some(message) = outgoing.take() {
                tokio::select! {
                    biased;
                    sent = timeout(heartbeat * MAX_SILENT_BEATS, self.socket.send(message)) => sent.ok()?.ok()?,
                    () = self.subscriber.overflowed() => return None,
                }
            }
            tokio::select! {
                published = self.subscriber.next() => match published {
                    Ok(message) => outgoing = Some(Message::Text(message.data.clone().try_into().ok()?)),
                    Err(End::Leaving) => return Some((CloseCode::Away, "the host or the handler is going away")),
                    Err(End::TooSlow) => return Some((CloseCode::Again, "the client is too slow")),
                },
                // Messages are answered one at a time, so that they keep their order and a fast sender
                // is held back.
                incoming = self.socket.next(), if answering.is_none() => {
                    silent_beats = 0;
                    match incoming? {
                        Ok(Message::Close(_)) | Err(Error::Io(_)) => return None,
                        Ok(message @ (Message::Text(_) | Message::Binary(_))) => {
                            let caller = Arc::clone(&self.caller);
                            answering = Some(Box::pin(answer(caller, message, self.settings.max_message)));
                        }
                        Ok(_) => {}
                        Err(Error::Capacity(_)) => return Some((CloseCode::Size, "the message is too large")),
                        Err(Error::Utf8(_)) => return Some((CloseCode::Invalid, "the text is not UTF-8")),
                        Err(_) => return Some((CloseCode::Protocol, "the frame is malformed")),
                    }
                }
                Some(reply) = OptionFuture::from(answering.as_mut()) => match reply {
                    Ok(reply) => {
                        outgoing = reply;
                        answering = None;
                    }
                    Err(close) => return close,
                },
                _ = beats.tick() => {
                    // A pong cannot be read while a message is being answered.
                    if answering.is_none() {
                        silent_beats += 1;
                    }
                    if silent_beats > MAX_SILENT_BEATS {
                        return None;
                    }
                    outgoing = Some(Message::Ping(Bytes::new()));
                }
            }
        }
    }
}

/// Calls the handler with a message, and returns its reply, if any, or else how to close the
/// connection.
async fn answer(
    caller: Arc<Caller>,
    message: Message,
    limit: usize,
) -> Result<Option<Message>, Close> {
    let is_text = message.is_text();
    let (head, body) = caller.call(message.into_data(), is_text).await.into_parts();
    let failed = Some((CloseCode::Error, "the handler failed"));
    match head.status.as_u16() {
        401 | 403 => Err(Some((CloseCode::Policy, "the handler refused the message"))),
        404 | 405 => Err(Some((CloseCode::Unsupported, "no handler takes messages here"))),
        503 => Err(Some((CloseCode::Again, "the handler is busy"))),
        500.. => Err(failed),
        _ => match body.into_bytes(limit).await {
            Ok(bytes) => {
                let is_typed =
                    head.status == StatusCode::OK && head.headers.contains_key(CONTENT_TYPE);
                Ok((is_typed || !bytes.is_empty()).then(|| to_message(&head.headers, bytes)))
            }
            Err(cause) => {
                tracing::error!(
                    "cannot send a handler's reply to its WebSocket (`max_message`): {cause}"
                );
                Err(failed)
            }
        },
    }
}
