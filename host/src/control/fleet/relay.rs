//! Hands the messages that any host has published to this host's subscribers.

use std::sync::Arc;
use std::time::Instant;

use tokio::time::timeout;

use super::member::{Member, POLL_INTERVAL};
use crate::store::state::StateDatabase;

/// Reads new messages from the store, and delivers them to this host's hub.
pub(super) struct Relay {
    member: Arc<Member>,
    last_read: Option<Instant>,
}

impl Relay {
    pub(super) fn new(member: &Arc<Member>) -> Self {
        Self { member: Arc::clone(member), last_read: None }
    }

    pub(super) async fn run(mut self) {
        loop {
            self.catch_up().await;
            let _ = timeout(POLL_INTERVAL, self.member.messages_came.notified()).await;
        }
    }

    pub(super) async fn catch_up(&mut self) {
        let Member { data, hub, .. } = &*self.member;
        loop {
            // After this long, the store may have deleted messages that this host has not read.
            if self.last_read.is_some_and(|when| when.elapsed() > StateDatabase::RETENTION) {
                hub.start_over(StateDatabase::RETENTION);
            }
            let start = Instant::now();
            let reading = data.messages_after(hub.newest());
            let Ok(messages) = data.with_timeout(reading).await else { return };
            self.last_read = Some(start);
            if messages.is_empty() {
                return;
            }
            for (id, draft) in messages {
                hub.deliver(draft, Some(id));
                tokio::task::yield_now().await;
            }
        }
    }
}
