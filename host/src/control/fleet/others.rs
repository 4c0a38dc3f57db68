//! Reads the other hosts' reports, and waits until they have all taken in a change.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use tokio::time::sleep;

use super::Fleet;
use super::status::{HEARTBEAT_TIMEOUT, HandlerOnHost, HostStatus};
use crate::{Error, HostFailure};

/// The least time that the other hosts get to take in a change. They get ten times as long as the change
/// took here, if that is more.
const MIN_WAIT: Duration = Duration::from_secs(60);

impl Fleet {
    pub(crate) async fn hosts(&self) -> Result<Vec<HostStatus>, Error> {
        let data = &self.member.data;
        Ok(data.with_timeout(data.hosts(None)).await?.into_iter().map(Into::into).collect())
    }

    /// Waits for the other running hosts to take in a handler's last change, which took `took` here.
    /// Returns the names of those that did, and why the rest did not.
    ///
    /// A host that dies meanwhile is in neither list, since it catches up before it serves again.
    pub(crate) fn await_others<'a>(
        &'a self,
        handler: &'a str,
        took: Duration,
    ) -> BoxFuture<'a, (Vec<String>, Vec<HostFailure>)> {
        Box::pin(self.poll_others(handler, took))
    }

    async fn poll_others(&self, handler: &str, took: Duration) -> (Vec<String>, Vec<HostFailure>) {
        let data = &self.member.data;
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
                    None => *revision.insert(data.revision(handler).await?),
                };
                Ok((wanted, data.hosts(Some(handler)).await?))
            };
            match data.with_timeout(reading).await {
                Ok((wanted, rows)) => {
                    (reached, failed, waiting) = Default::default();
                    let others = rows
                        .into_iter()
                        .filter(|row| row.id != self.member.id)
                        .map(HostStatus::from);
                    for HostStatus { name, mut handlers, .. } in others.filter(|host| host.up) {
                        match handlers.remove(handler).filter(|report| report.revision >= wanted) {
                            None if wanted > 0 => {
                                waiting.insert(name);
                            }
                            Some(HandlerOnHost { failure: Some(reason), .. }) => {
                                failed.push(HostFailure { host: name, reason })
                            }
                            _ => reached.push(name),
                        }
                    }
                    reason = "it has not finished in time, and is still trying".into();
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
