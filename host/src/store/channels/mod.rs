//! Named channels: their subscribers, and the latest messages, for clients that reconnect.

mod hub;
mod inbox;
mod message;
mod recent;
mod settings;

pub(crate) use hub::{Hub, Subscriber, Subscription};
pub(crate) use inbox::End;
pub(crate) use message::{DraftMessage, check_channel, event_frame};
pub use settings::Channels;
