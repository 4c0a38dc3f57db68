//! Hands each message to its channel's subscribers, in one order for all of them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::inbox::Inbox;
use super::message::{DraftMessage, Message};
use super::recent::RecentMessages;
use super::{Channels, End};

/// How far two hosts' clocks may differ, in microseconds.
const MAX_SKEW: u64 = 5_000_000;

/// Parts an app's name from its channel's in the shared store. No channel's name has a control character.
const APP_SEPARATOR: char = '\x1f';

/// The channels of a host or of one app: their subscribers, and the recent messages that can be replayed.
pub(crate) struct Hub {
    pub(crate) settings: ArcSwap<Channels>,
    /// What the shared store has before the name of each of this hub's channels.
    prefix: String,
    /// The hubs of the host's apps, by the apps' names.
    apps: Mutex<HashMap<String, Arc<Hub>>>,
    inner: Mutex<Inner>,
    subscribed: Notify,
}

#[derive(Default)]
struct Inner {
    /// The subscribers' inboxes, by channel and then by subscriber number.
    listeners: HashMap<String, HashMap<u64, Arc<Inbox>>>,
    /// Every subscriber's inbox and the handler that subscribed it, by subscriber number.
    inboxes: HashMap<u64, (Arc<Inbox>, Arc<str>)>,
    next_number: u64,
    is_closed: bool,
    recent: RecentMessages,
    newest: u64,
}

/// A handler's request to subscribe its client to channels. It travels in the response's extensions.
#[derive(Clone)]
pub(crate) struct Subscription {
    pub(crate) hub: Arc<Hub>,
    pub(crate) handler: Arc<str>,
    pub(crate) channels: Vec<String>,
    pub(crate) state: String,
    /// The newest id when it was asked for, so that nothing published since then is missed.
    pub(crate) since: u64,
}

/// The current time as a message id. Ids are microseconds, so that they go on rising through a restart.
fn clock() -> u64 {
    jiff::Timestamp::now().as_microsecond().unsigned_abs()
}

impl Hub {
    /// Makes a hub that will be given every message published from this long `ago` onwards.
    pub(crate) fn new(ago: Duration) -> Arc<Self> {
        let hub = Self::with(String::new(), Inner::default());
        hub.start_over(ago);
        hub
    }

    fn with(prefix: String, inner: Inner) -> Arc<Self> {
        Arc::new(Self {
            settings: ArcSwap::default(),
            prefix,
            apps: Mutex::default(),
            inner: inner.into(),
            subscribed: Notify::new(),
        })
    }

    /// Makes a hub for an app's own channels. It gets none of the host's messages, and closes with this
    /// one once it is [attached](Self::attach).
    pub(crate) fn for_app(&self, app: &str) -> Arc<Self> {
        let Inner { newest, is_closed, .. } = *self.inner.lock();
        let inner = Inner {
            newest,
            recent: RecentMessages::starting_after(newest),
            is_closed,
            ..Inner::default()
        };
        Self::with(format!("{app}{APP_SEPARATOR}"), inner)
    }

    pub(crate) fn attach(&self, app: &str, hub: &Arc<Self>) {
        self.apps.lock().insert(app.into(), Arc::clone(hub));
    }

    /// Forgets an app's hub, and sends its subscribers away.
    pub(crate) fn detach(&self, app: &str) {
        if let Some(hub) = self.apps.lock().remove(app) {
            hub.set_closed(true);
        }
    }

    /// Gives a message the channel's name that the shared store knows it by.
    pub(crate) fn qualify(&self, draft: DraftMessage) -> DraftMessage {
        DraftMessage { channel: format!("{}{}", self.prefix, draft.channel), ..draft }
    }

    /// Disconnects the subscribers of one handler.
    pub(crate) fn send_away(&self, handler: &str) {
        for (inbox, subscribed_by) in self.inner.lock().inboxes.values() {
            if **subscribed_by == *handler {
                inbox.end(End::Leaving);
            }
        }
    }

    /// Forgets the recent messages, since some from before this long `ago` may have been missed.
    /// Subscribers are disconnected, so that they reconnect and learn of the gap.
    pub(crate) fn start_over(&self, ago: Duration) {
        for hub in self.apps.lock().values() {
            hub.start_over(ago);
        }
        let inner = &mut *self.inner.lock();
        inner.newest = inner.newest.max(clock() - ago.as_micros() as u64);
        inner.recent = RecentMessages::starting_after(inner.newest);
        for (inbox, _) in inner.inboxes.values() {
            inbox.end(End::Leaving);
        }
    }

    pub(crate) async fn first_subscriber(&self) {
        self.subscribed.notified().await;
    }

    pub(crate) fn check(&self, draft: &DraftMessage) -> Result<(), String> {
        draft.check(self.settings.load().max_message)
    }

    /// Sends a message to its channel's subscribers, and keeps it for replay. `id` is given when the
    /// shared store has numbered the message.
    pub(crate) fn deliver(&self, draft: DraftMessage, id: Option<u64>) {
        if let (Some((app, channel)), Some(id)) = (draft.channel.split_once(APP_SEPARATOR), id) {
            self.inner.lock().newest = id;
            let hub = self.apps.lock().get(app).cloned();
            if let Some(hub) = hub {
                hub.deliver(DraftMessage { channel: channel.into(), ..draft }, Some(id));
            }
            return;
        }
        let settings = self.settings.load();
        let inner = &mut *self.inner.lock();
        inner.newest = id.unwrap_or_else(|| clock().max(inner.newest + 1));
        let message = Arc::new(Message::new(inner.newest, draft));
        if let Some(listeners) = inner.listeners.get(&message.channel) {
            for inbox in listeners.values() {
                inbox.deliver(&message, settings.max_backlog);
            }
        }
        inner.recent.add(message, settings.replay);
    }

    /// Adds a subscriber, whose inbox starts with the kept messages after the id `since`.
    pub(crate) fn subscribe(
        self: &Arc<Self>,
        handler: Arc<str>,
        channels: Vec<String>,
        since: u64,
    ) -> Result<Subscriber, &'static str> {
        let mut inner = self.inner.lock();
        if inner.is_closed {
            return Err("the host is shutting down");
        }
        if inner.inboxes.len() >= self.settings.load().max_subscribers {
            return Err("the host is at `max_subscribers`");
        }
        // An id may be a little ahead, from a host that has a message before this one does.
        let is_possible = since <= inner.newest.max(clock() + MAX_SKEW);
        let floor = inner.recent.floor(&channels);
        let has_gap = since < floor || !is_possible;
        let since = if is_possible { since.max(floor) } else { inner.newest };
        let inbox = Inbox::new(since, inner.recent.after(since, &channels));
        self.subscribed.notify_one();
        let number = inner.next_number;
        inner.next_number += 1;
        inner.inboxes.insert(number, (Arc::clone(&inbox), handler));
        for channel in &channels {
            inner.listeners.entry(channel.clone()).or_default().insert(number, Arc::clone(&inbox));
        }
        Ok(Subscriber { hub: Arc::clone(self), number, channels, inbox, since, has_gap })
    }

    fn unsubscribe(&self, number: u64, channels: &[String]) {
        let mut inner = self.inner.lock();
        inner.inboxes.remove(&number);
        for channel in channels {
            let Some(listeners) = inner.listeners.get_mut(channel) else { continue };
            listeners.remove(&number);
            if listeners.is_empty() {
                inner.listeners.remove(channel);
            }
        }
    }

    /// Closes or reopens the hub. Closing disconnects every subscriber, and refuses new ones.
    pub(crate) fn set_closed(&self, is_closed: bool) {
        for hub in self.apps.lock().values() {
            hub.set_closed(is_closed);
        }
        let mut inner = self.inner.lock();
        inner.is_closed = is_closed;
        if is_closed {
            for (inbox, _) in inner.inboxes.values() {
                inbox.end(End::Leaving);
            }
        }
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.inner.lock().is_closed
    }

    pub(crate) fn newest(&self) -> u64 {
        self.inner.lock().newest
    }

    pub(crate) fn subscribers(&self) -> usize {
        let of_apps: usize = self.apps.lock().values().map(|hub| hub.subscribers()).sum();
        of_apps + self.inner.lock().inboxes.len()
    }
}

/// One client's registration with the hub. It receives messages until it is dropped.
pub(crate) struct Subscriber {
    hub: Arc<Hub>,
    number: u64,
    channels: Vec<String>,
    inbox: Arc<Inbox>,
    /// The id after which it gets every message.
    pub(crate) since: u64,
    /// Whether messages that it asked for are no longer kept.
    pub(crate) has_gap: bool,
}

impl Subscriber {
    /// Waits for a message. It is safe to cancel.
    pub(crate) async fn next(&self) -> Result<Arc<Message>, End> {
        self.inbox.next().await
    }

    /// Completes once the subscriber has fallen more than `max_backlog` behind.
    pub(crate) async fn overflowed(&self) {
        self.inbox.overflowed().await;
    }

    /// The newest id on any channel, if this subscriber is still open and has no message waiting.
    pub(crate) fn caught_up_to(&self) -> Option<u64> {
        let newest = self.hub.newest().max(self.since);
        self.inbox.is_caught_up().then_some(newest)
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        self.hub.unsubscribe(self.number, &self.channels);
    }
}
