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

use crate::host::{failed, imports};
use crate::{IntoResponse, Request, Response, Result};

/// Sends `data` to a channel's subscribers. It does not wait for a transaction to be committed.
pub fn publish(channel: &str, data: &str) -> Result<()> {
    imports::channels::publish(channel, None, data).map_err(failed("cannot publish"))
}

/// The same, with the name that it has as a server-sent event. A WebSocket gets the data alone.
pub fn publish_event(channel: &str, event: &str, data: &str) -> Result<()> {
    imports::channels::publish(channel, Some(event), data).map_err(failed("cannot publish"))
}

/// An answer that has the host keep the client, and send it what is published to some channels.
///
/// The connection needs no instance, and stays open through swaps. It is a WebSocket if the request
/// asks for one, and otherwise server-sent events.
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

    /// Keeps up to 4 KiB for each [message](Request::message) from this client, as its context's
    /// `subscription`. The client can neither see nor change it.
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
