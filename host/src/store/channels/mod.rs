//! Named channels: who listens to each, and the last messages, for those who come back.

mod hub;
mod inbox;
mod message;
mod settings;

pub(crate) use hub::{Hub, Subscriber, Subscription};
pub(crate) use inbox::End;
pub(crate) use message::{DraftMessage, check_channel, event_frame};
pub use settings::Channels;
