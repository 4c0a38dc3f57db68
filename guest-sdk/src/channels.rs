//! Live connections, by server-sent events or WebSocket, for a handler with the `channels` grant.
//!
//! ```
//! use wrack_sdk::prelude::*;
//!
//! fn app(r: &Request) -> Routing {
//!     r.get("rooms", |room: Slug| Ok(Subscribe::to([format!("room:{}", room.0)])))?;
//!     r.message("rooms", |room: Slug| {
//!         channels::publish(&format!("room:{}", room.0), str::from_utf8(r.body())?)?;
//!         Ok(StatusCode::NO_CONTENT)
//!     })
//! }
//!
//! let client = wrack_sdk::test::Client::new(app);
//! client.message("/rooms/lobby", "Hello").send();
//! assert_eq!(wrack_sdk::test::published("room:lobby"), ["Hello"]);
//! ```

use crate::error::at_caller;
use crate::host::{failed, imports};
use crate::{IntoResponse, Request, Response, Result};

/// Sends `data` to a channel's subscribers at once, even inside a transaction that is not committed yet.
#[track_caller]
pub fn publish(channel: &str, data: &str) -> Result<()> {
    at_caller(|| imports::channels::publish(channel, None, data).map_err(failed("cannot publish")))
}

/// Like [`publish`], but names the server-sent event. A WebSocket gets only the data.
#[track_caller]
pub fn publish_event(channel: &str, event: &str, data: &str) -> Result<()> {
    at_caller(|| {
        imports::channels::publish(channel, Some(event), data).map_err(failed("cannot publish"))
    })
}

/// A response that tells the host to keep the client connected, and to send it whatever is published to
/// some channels.
///
/// The connection uses no instance, and stays open when the handler is swapped. It is a WebSocket if the
/// request asks for one, and a stream of server-sent events otherwise.
#[derive(Clone, Debug)]
#[must_use]
pub struct Subscribe {
    channels: Vec<String>,
    state: String,
    greeting: String,
}

impl Subscribe {
    /// Subscribes to up to 32 channels.
    pub fn to(channels: impl IntoIterator<Item: Into<String>>) -> Self {
        Self {
            channels: channels.into_iter().map(Into::into).collect(),
            state: String::new(),
            greeting: String::new(),
        }
    }

    /// Attaches up to 4 KiB of state to the connection. Each [message](Request::message) from this client
    /// has it in its context, as `subscription`. The client can neither see nor change it.
    pub fn state(self, state: impl Into<String>) -> Self {
        Self { state: state.into(), ..self }
    }

    /// Sends this client a first message.
    pub fn greeting(self, data: impl Into<String>) -> Self {
        Self { greeting: data.into(), ..self }
    }
}

impl IntoResponse for Subscribe {
    fn into_response(self, request: &Request) -> Response {
        let subscribed = imports::channels::subscribe(&self.channels, &self.state);
        subscribed
            .map(|()| self.greeting)
            .map_err(failed("cannot subscribe"))
            .into_response(request)
    }
}
