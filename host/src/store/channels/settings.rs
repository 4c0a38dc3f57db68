//! How a program describes the limits of live connections.

use std::time::Duration;

use crate::List;

/// The settings of the connections that a host holds for its handlers' subscribers.
#[derive(Clone, Debug)]
#[must_use]
pub struct Channels {
    pub(crate) heartbeat: Duration,
    pub(crate) max_subscribers: usize,
    pub(crate) max_message: usize,
    pub(crate) max_backlog: usize,
    pub(crate) replay: usize,
    pub(crate) origins: List,
}

impl Channels {
    /// Starts from the defaults.
    pub fn new() -> Self {
        Self {
            heartbeat: Duration::from_secs(15),
            max_subscribers: 15_000,
            max_message: 64 << 10,
            max_backlog: 1 << 20,
            replay: 4 << 20,
            origins: List::default(),
        }
    }

    /// Sets how often a quiet connection is sent something. A WebSocket that is silent for three of
    /// these is closed. The default is 15 seconds.
    pub fn heartbeat(self, interval: Duration) -> Self {
        Self {
            heartbeat: interval.clamp(Duration::from_millis(10), Duration::from_secs(86_400)),
            ..self
        }
    }

    /// Limits the connections that are held; one more gets 503. The default is 15,000.
    pub fn max_subscribers(self, max_subscribers: usize) -> Self {
        Self { max_subscribers, ..self }
    }

    /// Limits a message, published or from a WebSocket. The default is 64 KiB.
    pub fn max_message(self, bytes: usize) -> Self {
        Self { max_message: bytes, ..self }
    }

    /// Drops a client that is this far behind. The default is 1 MiB.
    pub fn max_backlog(self, bytes: usize) -> Self {
        Self { max_backlog: bytes, ..self }
    }

    /// Keeps this much of all channels' latest messages, for `Last-Event-ID`. The default is 4 MiB.
    pub fn replay(self, bytes: usize) -> Self {
        Self { replay: bytes, ..self }
    }

    /// Lets pages of these origins open a WebSocket, besides the app's own. `*` stands for any.
    pub fn origins(self, origins: impl Into<List>) -> Self {
        Self { origins: origins.into(), ..self }
    }

    /// An app's settings, with no limit above the host's.
    pub(crate) fn within(self, host: &Self) -> Self {
        Self {
            max_subscribers: self.max_subscribers.min(host.max_subscribers),
            max_message: self.max_message.min(host.max_message),
            max_backlog: self.max_backlog.min(host.max_backlog),
            replay: self.replay.min(host.replay),
            ..self
        }
    }
}

impl Default for Channels {
    fn default() -> Self {
        Self::new()
    }
}
