//! Reads the other hosts' reports, and waits until they have all taken in a change.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use tokio::time::sleep;

use super::status::{HEARTBEAT_TIMEOUT, HandlerOnHost, HostStatus};
use crate::store::state::{Deployable, StateDatabase};
use crate::{Error, HostFailure};

/// The least time that the other hosts get to take in a change. They get ten times as long as the change
/// took here, if that is more.
const MIN_WAIT: Duration = Duration::from_secs(60);

/// The other hosts on a shared store, as this one sees them.
pub(crate) struct Peers {
    pub(crate) data: Arc<StateDatabase>,
    /// This process's own id among them.
    pub(crate) id: String,
}

/// A change to wait for.
#[derive(Clone, Copy)]
pub(crate) struct Awaited<'a> {
    pub(crate) kind: Deployable,
    pub(crate) name: &'a str,
    /// How long it took on this host.
    pub(crate) took: Duration,
    /// Whether a host whose description lacks the name counts as having failed.
    pub(crate) must_be_defined: bool,
}

impl Peers {
    /// Whether the process with this id is still running.
    pub(crate) async fn is_up(&self, id: &str) -> Result<bool, Error> {
        let rows = self.data.with_timeout(self.data.hosts(Some(""))).await?;
        Ok(rows.into_iter().any(|row| row.id == id && HostStatus::from(row).up))
    }

    pub(crate) async fn hosts(&self) -> Result<Vec<HostStatus>, Error> {
        let data = &self.data;
        Ok(data.with_timeout(data.hosts(None)).await?.into_iter().map(Into::into).collect())
    }

    /// Waits for the other running hosts to take in the last change to a handler or an app.
    /// Returns the names of those that did, and why the rest did not.
    ///
    /// A host that dies meanwhile is in neither list, since it catches up before it serves again.
    pub(crate) fn await_others<'a>(
        &'a self,
        change: Awaited<'a>,
    ) -> BoxFuture<'a, (Vec<String>, Vec<HostFailure>)> {
        Box::pin(self.poll_others(change))
    }

    async fn poll_others(
        &self,
        Awaited { kind, name: changed, took, must_be_defined }: Awaited<'_>,
    ) -> (Vec<String>, Vec<HostFailure>) {
        let data = &self.data;
        let start = Instant::now();
        let mut revision = None;
        let mut waiting = BTreeSet::from(["every other host".to_owned()]);
        let mut reached = Vec::new();
        let mut failed = Vec::new();
        let mut reason = String::new();
        while start.elapsed() < MIN_WAIT.max(took * 10) {
            let reading = async {
                let wanted = match revision {
                    Some(known) => known,
                    None => *revision.insert(data.revision(kind, changed).await?),
                };
                Ok((wanted, data.hosts(Some(changed)).await?))
            };
            match data.with_timeout(reading).await {
                Ok((wanted, rows)) => {
                    (reached, failed, waiting) = Default::default();
                    let others =
                        rows.into_iter().filter(|row| row.id != self.id).map(HostStatus::from);
                    for HostStatus { name, mut handlers, .. } in others.filter(|host| host.up) {
                        match handlers.remove(changed).filter(|report| report.revision >= wanted) {
                            None if wanted > 0 => {
                                waiting.insert(name);
                            }
                            Some(HandlerOnHost { defined: false, .. }) if !must_be_defined => {}
                            Some(HandlerOnHost { failure: Some(reason), .. }) => {
                                failed.push(HostFailure { host: name, reason })
                            }
                            _ => reached.push(name),
                        }
                    }
                    reason = "it has not finished in time, and is still trying".into();
                    if kind == Deployable::App {
                        reason += ", or it is Wrack 0.1.0 and must be upgraded";
                    }
                }
                Err(error) if start.elapsed() > HEARTBEAT_TIMEOUT => {
                    reason = format!("there is no telling: {error}");
                    break;
                }
                Err(_) => {}
            }
            if waiting.is_empty() {
                break;
            }
            let pause = start.elapsed() / 10;
            sleep(pause.clamp(Duration::from_millis(10), Duration::from_millis(500))).await;
        }
        failed.extend(waiting.into_iter().map(|host| HostFailure { host, reason: reason.clone() }));
        (reached, failed)
    }
}
