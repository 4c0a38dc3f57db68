//! Keeps several hosts on one state store in step. The hosts never talk to each other: each follows the
//! store, and writes a report there of what it runs.

mod follow;
mod member;
mod others;
mod relay;
mod status;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::task::AbortOnDropHandle;

use self::member::Member;
pub(crate) use self::others::{Awaited, Peers};
pub use self::status::{HandlerOnHost, HostStatus};
use crate::control::registry::Registry;

/// This host's membership of a fleet. Dropping it stops the background tasks.
pub(crate) struct Fleet {
    member: Arc<Member>,
    _tasks: Vec<AbortOnDropHandle<()>>,
}

impl Fleet {
    /// Starts following the store. A host without a `name` only borrows the store: it gets channels'
    /// messages, and follows no versions.
    pub(crate) async fn join(registry: &Arc<Registry>, name: Option<String>) -> Self {
        let resources = registry.configuration.load().resources.clone();
        let member = Arc::new(Member {
            id: registry.services.process_id.clone(),
            name: name.clone().unwrap_or_default(),
            data: resources.data,
            hub: resources.hub,
            registry: Arc::downgrade(registry),
            report: Mutex::default(),
            report_changed: Notify::new(),
            handlers_changed: Notify::new(),
            messages_came: Notify::new(),
            must_read_all: true.into(),
        });
        let mut tasks = Vec::new();
        let borrower = Arc::clone(&member);
        if name.is_some() {
            // The host catches up and reports before it starts, so that once it is ready it has missed
            // nothing and other hosts' deploys wait for it.
            let mut follower = follow::Follower::new(&member);
            let mut relay = relay::Relay::new(&member);
            follower.catch_up().await;
            relay.catch_up().await;
            member.heartbeat(true).await;
            tasks.extend([
                tokio::spawn(follower.run()),
                tokio::spawn(relay.run()),
                tokio::spawn(Arc::clone(&member).listen()),
                tokio::spawn(Arc::clone(&member).send_heartbeats()),
            ]);
        } else {
            tasks.push(tokio::spawn(async move {
                borrower.hub.first_subscriber().await;
                tokio::join!(relay::Relay::new(&borrower).run(), Arc::clone(&borrower).listen());
            }));
        }
        Self { member, _tasks: tasks.into_iter().map(AbortOnDropHandle::new).collect() }
    }

    /// Takes a draining host off the list of hosts now, rather than when its heartbeat times out.
    pub(crate) fn flush(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            if self.member.hub.is_closed() && !self.member.name.is_empty() {
                self.member.heartbeat(false).await;
            }
        })
    }
}
