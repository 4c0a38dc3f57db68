//! Keeps failures and recordings, within bounds, for each app and handler.
//!
//! A request only ever touches memory here. A task moves what is new to the state store, where the entries of
//! all hosts and of earlier processes are held to the same bounds together.

mod book;
mod keeping;
mod reading;
mod saving;
mod spread;
mod state;

pub use keeping::RecordingSummary;
pub use reading::Errors;
pub(crate) use state::Journal;
