//! This host's part in a fleet: it listens for changes, and tells the store that it is alive.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::status::{HEARTBEAT_TIMEOUT, HandlerOnHost};
use crate::control::registry::Registry;
use crate::store::channels::Hub;
use crate::store::state::StateDatabase;

const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(1);

/// How often the store is read even though no notification has come.
pub(super) const POLL_INTERVAL: Duration = Duration::from_secs(2);

/// The state that this host's fleet tasks share.
pub(super) struct Member {
    pub(super) id: String,
    pub(super) name: String,
    pub(super) data: Arc<StateDatabase>,
    pub(super) hub: Arc<Hub>,
    pub(super) registry: Weak<Registry>,
    /// What this host runs, by handler, as the other hosts will read it from the store.
    pub(super) report: Mutex<BTreeMap<String, HandlerOnHost>>,
    pub(super) report_changed: Notify,
    pub(super) handlers_changed: Notify,
    pub(super) messages_came: Notify,
    /// Makes the follower read every history again. It is set when the store has been out of reach, since
    /// the store may have been restored from a backup.
    pub(super) must_read_all: AtomicBool,
}

impl Member {
    /// Wakes the follower and the relay on the store's notifications, and reconnects when they stop. A
    /// notification only says when to read the store, so a lost one costs a delay and no more.
    pub(super) async fn listen(self: Arc<Self>) {
        let mut is_down = false;
        let mut has_listened = false;
        loop {
            match self.data.listen().await {
                Ok(mut topics) => {
                    if std::mem::take(&mut is_down) {
                        tracing::info!("{} is back", self.data.location);
                        has_listened = true;
                    }
                    // After a reconnection the store may be another server, even if the failover was too
                    // quick to be seen as an outage.
                    self.must_read_all.fetch_or(has_listened, Ordering::Relaxed);
                    has_listened = true;
                    self.handlers_changed.notify_one();
                    self.messages_came.notify_one();
                    while let Some(topic) = topics.recv().await {
                        if topic == "messages" {
                            self.messages_came.notify_one();
                        } else {
                            self.handlers_changed.notify_one();
                        }
                    }
                }
                Err(fault) if !is_down => {
                    is_down = true;
                    tracing::error!(
                        "{}; this host goes on with the versions that it has",
                        self.data.error(fault)
                    );
                }
                Err(_) => {}
            }
            sleep(HEARTBEAT_INTERVAL / 4).await;
        }
    }

    pub(super) async fn send_heartbeats(self: Arc<Self>) {
        let mut is_report_pending = false;
        loop {
            if timeout(HEARTBEAT_INTERVAL, self.report_changed.notified()).await.is_ok() {
                is_report_pending = true;
            }
            if self.heartbeat(is_report_pending).await {
                is_report_pending = false;
            }
        }
    }

    /// Tells the store that this host is alive, or that it has left if it is draining. The report is
    /// written too if it is pending or the store has no row for this host. Returns whether the write
    /// succeeded; outages are logged by `listen`.
    pub(super) async fn heartbeat(&self, is_report_pending: bool) -> bool {
        let sending = async {
            if self.hub.is_closed() {
                self.data.leave(&self.id).await
            } else if is_report_pending || !self.data.beat(&self.id).await? {
                let report =
                    serde_json::to_string(&*self.report.lock()).expect("a report is plain data");
                self.data.report(&self.id, &self.name, report).await
            } else {
                Ok(())
            }
        };
        matches!(timeout(HEARTBEAT_TIMEOUT, sending).await, Ok(Ok(())))
    }
}
