//! Channels that keep what is published, for the test to look at.

use std::cell::RefCell;
use std::collections::BTreeMap;

use crate::host::Failure;

thread_local! {
    static PUBLISHED: RefCell<BTreeMap<String, Vec<String>>> = RefCell::default();
    static SUBSCRIBED: RefCell<Vec<String>> = RefCell::default();
}

/// Removes and returns the data that has been published to a channel in this test.
pub fn published(channel: &str) -> Vec<String> {
    PUBLISHED.with_borrow_mut(|all| all.remove(channel)).unwrap_or_default()
}

/// Removes and returns the channels that a client was last subscribed to in this test.
pub fn subscribed() -> Vec<String> {
    SUBSCRIBED.take()
}

pub(crate) fn publish(channel: &str, _: Option<&str>, data: &str) -> Result<(), Failure> {
    #[cfg(feature = "axum")]
    super::misuse::refuse_threads(
        "channels",
        "use a channel of your own, such as Tokio's `broadcast`",
    );
    PUBLISHED.with_borrow_mut(|all| all.entry(channel.into()).or_default().push(data.into()));
    Ok(())
}

pub(crate) fn subscribe(channels: &[String], _: &str) -> Result<(), Failure> {
    #[cfg(feature = "axum")]
    super::misuse::refuse_threads(
        "channels",
        "use a channel of your own, such as Tokio's `broadcast`",
    );
    SUBSCRIBED.set(channels.into());
    Ok(())
}
