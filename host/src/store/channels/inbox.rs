//! One subscriber's messages that have yet to be sent.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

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
    /// Starts with the `replayed` messages. They may be larger than `max_backlog`, so they do not count
    /// towards it.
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

    /// Waits for a message. It is safe to cancel.
    pub(super) async fn next(&self) -> Result<Arc<Message>, End> {
        loop {
            match self.take() {
                Some(found) => return found,
                None => self.changed.notified().await,
            }
        }
    }

    /// Takes the first message that waits, or else the reason why no more will come.
    fn take(&self) -> Option<Result<Arc<Message>, End>> {
        let mut queue = self.queue.lock();
        let message = queue.messages.pop_front();
        queue.weight = queue.weight.saturating_sub(message.as_ref().map_or(0, |m| m.weight()));
        if queue.messages.is_empty() {
            queue.messages.shrink_to(4);
        }
        message.map(Ok).or(queue.end.map(Err))
    }

    /// Completes once its reader has fallen too far behind.
    pub(super) async fn overflowed(&self) {
        while self.queue.lock().end != Some(End::TooSlow) {
            self.changed.notified().await;
        }
    }

    /// Whether it is still open, and has no message waiting.
    pub(super) fn is_caught_up(&self) -> bool {
        let queue = self.queue.lock();
        queue.messages.is_empty() && queue.end.is_none()
    }
}
