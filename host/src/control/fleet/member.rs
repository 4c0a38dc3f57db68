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

/// This host's part.
pub(super) struct Member {
    pub(super) id: String,
    pub(super) name: String,
    pub(super) data: Arc<StateDatabase>,
    pub(super) hub: Arc<Hub>,
    pub(super) registry: Weak<Registry>,
    pub(super) report: Mutex<BTreeMap<String, HandlerOnHost>>,
    pub(super) report_changed: Notify,
    pub(super) handlers_changed: Notify,
    pub(super) messages_came: Notify,
    /// Set when the store has been out of reach, since it may have come back from a backup.
    pub(super) must_read_all: AtomicBool,
}

impl Member {
    /// Notifications only say when to look, so one that is lost costs a delay and no more.
    pub(super) async fn listen(self: Arc<Self>) {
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

    /// Returns whether the store took it. An outage is for `listen` to log.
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
