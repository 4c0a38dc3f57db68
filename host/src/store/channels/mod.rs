//! Named channels: who listens to each, and the last messages, for those who come back.

mod hub;
mod message;
mod settings;
mod subscriber;

pub(crate) use hub::{Hub, Subscription};
pub(crate) use message::{Draft, check_channel, event_frame};
pub use settings::Channels;
pub(crate) use subscriber::{End, Subscriber};
