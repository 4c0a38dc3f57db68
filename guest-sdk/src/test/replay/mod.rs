//! Runs an app natively on a request that a host has recorded.

mod json;
mod player;
mod recording;

pub(crate) use player::{answer, exchange, time, variable};
pub use recording::Recording;
