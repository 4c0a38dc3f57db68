//! What a host keeps so that a failure can be seen and run again: reports of failed requests, recordings,
//! and the journal that holds both.

mod failed_request;
pub(crate) mod journal;
pub(crate) mod recording;
mod secrets;
pub(crate) mod timestamp;

pub use failed_request::FailedRequest;
pub(crate) use secrets::Secrets;
