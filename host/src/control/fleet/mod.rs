//! Several hosts on one state store. They never talk to each other: each follows the store, and
//! leaves a report of what it runs there.

mod follow;
mod relay;
mod status;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

pub use self::status::{HandlerOnHost, HostStatus};
use crate::control::registry::Registry;
use crate::store::channels::Hub;
use crate::store::state::Data;
use crate::system::random;

const BEAT: Duration = Duration::from_secs(1);

/// A host that has been silent for this long is taken for dead.
const LAPSE: Duration = Duration::from_secs(5);

/// How often the store is read even though no notification has come.
const CATCH_UP: Duration = Duration::from_secs(2);

pub(crate) struct Fleet {
    member: Arc<Member>,
    _tasks: Vec<AbortOnDropHandle<()>>,
}

/// This host's part.
struct Member {
    id: String,
    name: String,
    data: Arc<Data>,
    hub: Arc<Hub>,
    registry: Weak<Registry>,
    report: Mutex<BTreeMap<String, HandlerOnHost>>,
    report_changed: Notify,
    handlers_changed: Notify,
    messages_came: Notify,
    /// Set when the store has been out of reach, since it may have come back from a backup.
    must_read_all: AtomicBool,
}

impl Fleet {
    /// A host without a `name` only borrows the store: it gets messages, and follows no versions.
    pub(crate) async fn join(registry: &Arc<Registry>, name: Option<String>) -> Self {
        let providers = registry.site.load().providers.clone();
        let member = Arc::new(Member {
            id: format!("{:x}", random::number()),
            name: name.clone().unwrap_or_default(),
            data: providers.data,
            hub: providers.hub,
            registry: Arc::downgrade(registry),
            report: Mutex::default(),
            report_changed: Notify::new(),
            handlers_changed: Notify::new(),
            messages_came: Notify::new(),
            must_read_all: true.into(),
        });
        let (mut tasks, borrower) = (Vec::new(), Arc::clone(&member));
        if name.is_some() {
            // So that a host that is ready has missed nothing, and is one that deploys wait for.
            let (mut follower, mut relay) =
                (follow::Follower::new(&member), relay::Relay::new(&member));
            follower.catch_up().await;
            relay.catch_up().await;
            member.beat(true).await;
            tasks.extend([tokio::spawn(follower.run()), tokio::spawn(relay.run())]);
            tasks.extend([
                tokio::spawn(Arc::clone(&member).listen()),
                tokio::spawn(Arc::clone(&member).keep_beating()),
            ]);
        } else {
            tasks.push(tokio::spawn(async move {
                borrower.hub.first_subscriber().await;
                tokio::join!(relay::Relay::new(&borrower).run(), Arc::clone(&borrower).listen());
            }));
        }
        Self { member, _tasks: tasks.into_iter().map(AbortOnDropHandle::new).collect() }
    }

    /// Has a host that is draining leave the list now, and not when it has lapsed.
    pub(crate) async fn flush(&self) {
        if self.member.hub.is_closed() && !self.member.name.is_empty() {
            self.member.beat(false).await;
        }
    }
}

impl Member {
    /// Notifications only say when to look, so one that is lost costs a delay and no more.
    async fn listen(self: Arc<Self>) {
        let mut is_down = false;
        let mut has_listened = false;
        loop {
            match self.data.listen().await {
                Ok(mut topics) => {
                    if std::mem::take(&mut is_down) {
                        tracing::info!("{} is back", self.data.place);
                        has_listened = true;
                    }
                    // It may be another server now, after a failover that was quick enough to go unseen.
                    self.must_read_all.fetch_or(has_listened, Ordering::Relaxed);
                    has_listened = true;
                    self.handlers_changed.notify_one();
                    self.messages_came.notify_one();
                    while let Some(topic) = topics.recv().await {
                        if topic == "messages" {
                            &self.messages_came
                        } else {
                            &self.handlers_changed
                        }
                        .notify_one();
                    }
                }
                Err(fault) if !std::mem::replace(&mut is_down, true) => {
                    tracing::error!(
                        "{}; this host goes on with the versions that it has",
                        self.data.error(fault)
                    );
                }
                Err(_) => {}
            }
            sleep(BEAT / 4).await;
        }
    }

    async fn keep_beating(self: Arc<Self>) {
        let mut has_news = false;
        loop {
            has_news |= timeout(BEAT, self.report_changed.notified()).await.is_ok();
            has_news &= !self.beat(has_news).await;
        }
    }

    /// Returns whether the store took it. An outage is for `listen` to log.
    async fn beat(&self, has_news: bool) -> bool {
        let beating = async {
            if self.hub.is_closed() {
                self.data.leave(&self.id).await
            } else if has_news || !self.data.beat(&self.id).await? {
                let report =
                    serde_json::to_string(&*self.report.lock()).expect("a report is plain data");
                self.data.report(&self.id, &self.name, report).await
            } else {
                Ok(())
            }
        };
        matches!(timeout(LAPSE, beating).await, Ok(Ok(())))
    }
}
