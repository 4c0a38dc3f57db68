//! One listener's messages that have yet to be sent.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::Hub;
use super::message::Message;

/// Why the host ends a subscription.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum End {
    TooSlow,
    /// The client should connect again, perhaps to another host.
    Leaving,
}

pub(super) struct Inbox {
    queue: Mutex<Queue>,
    changed: Notify,
    since: u64,
}

#[derive(Default)]
struct Queue {
    messages: VecDeque<Arc<Message>>,
    weight: usize,
    end: Option<End>,
}

impl Inbox {
    /// What is replayed may weigh more than a backlog, so it does not count as one.
    pub(super) fn new(since: u64, replayed: VecDeque<Arc<Message>>) -> Arc<Self> {
        let queue = Queue { messages: replayed, ..Queue::default() }.into();
        Arc::new(Self { queue, changed: Notify::new(), since })
    }

    pub(super) fn deliver(&self, message: &Arc<Message>, max_backlog: usize) {
        let mut queue = self.queue.lock();
        match queue.end {
            Some(_) => return,
            None if message.id <= self.since => return,
            None if queue.weight > max_backlog => {
                *queue = Queue { end: Some(End::TooSlow), ..Queue::default() }
            }
            None => {
                queue.weight += message.weight();
                queue.messages.push_back(Arc::clone(message));
            }
        }
        drop(queue);
        self.changed.notify_one();
    }

    pub(super) fn end(&self, end: End) {
        self.queue.lock().end.get_or_insert(end);
        self.changed.notify_one();
    }
}

/// Listens until it is dropped.
pub(crate) struct Subscriber {
    pub(super) hub: Arc<Hub>,
    pub(super) number: u64,
    pub(super) channels: Vec<String>,
    pub(super) inbox: Arc<Inbox>,
    /// The id after which it gets every message.
    pub(crate) since: u64,
    /// Whether messages that it asked for are no longer kept.
    pub(crate) has_gap: bool,
}

impl Subscriber {
    /// Waits for a message. It is safe to cancel.
    pub(crate) async fn next(&self) -> Result<Arc<Message>, End> {
        loop {
            let found = {
                let mut queue = self.inbox.queue.lock();
                let message = queue.messages.pop_front();
                queue.weight =
                    queue.weight.saturating_sub(message.as_ref().map_or(0, |m| m.weight()));
                if queue.messages.is_empty() {
                    queue.messages.shrink_to(4);
                }
                message.map(Ok).or(queue.end.map(Err))
            };
            match found {
                Some(found) => return found,
                None => self.inbox.changed.notified().await,
            }
        }
    }

    /// Completes once it has fallen too far behind.
    pub(crate) async fn overflowed(&self) {
        while self.inbox.queue.lock().end != Some(End::TooSlow) {
            self.inbox.changed.notified().await;
        }
    }

    /// The newest id of all, if nothing up to it is still waiting here.
    pub(crate) fn caught_up_to(&self) -> Option<u64> {
        let newest = self.hub.newest().max(self.since);
        let queue = self.inbox.queue.lock();
        (queue.messages.is_empty() && queue.end.is_none()).then_some(newest)
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        self.hub.forget(self.number, &self.channels);
    }
}
