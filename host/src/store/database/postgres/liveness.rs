//! Tells a slow server from a silent connection, and a busy host from a frozen one.
//!
//! TCP keepalive probes detect neither. A proxy answers them for a server that is gone, and the kernel
//! answers them for a process that is stopped.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};
use tokio_postgres::types::Type;
use tokio_util::task::AbortOnDropHandle;

use super::connection::{CONTROL_TIMEOUT, Connection};
use super::handle::ConnectionHandle;
use super::{Connections, faults};
use crate::store::database::Fault;

/// The server ends a transaction whose host has said nothing for this long, and so frees its locks.
pub(super) const IDLE_TRANSACTION_TIMEOUT: Duration = Duration::from_secs(4);

/// How often a host pings the server while it has a transaction open.
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(1);

/// How long a statement may go without a byte before the server is asked about it.
const QUIET_PERIOD: Duration = Duration::from_secs(5);

/// How long a connection may take to answer a ping.
const PING_TIMEOUT: Duration = Duration::from_secs(2);

/// Asks whether a server process is waiting for its client or is gone. A role needs no privilege to see
/// this of its own processes.
const IS_WAITING: &str = "SELECT NOT EXISTS (SELECT FROM pg_stat_activity
    WHERE pid = $1 AND wait_event_type IS DISTINCT FROM 'Client')";

impl ConnectionHandle {
    /// Whether the server answers a ping in time.
    pub(super) async fn answers(&self) -> bool {
        matches!(timeout(PING_TIMEOUT, self.client.check_connection()).await, Ok(Ok(())))
    }

    /// Keeps the open transaction from being taken for [abandoned](IDLE_TRANSACTION_TIMEOUT).
    pub(super) fn keep_alive(self: &Arc<Self>) -> AbortOnDropHandle<()> {
        let handle = Arc::clone(self);
        AbortOnDropHandle::new(tokio::spawn(async move {
            loop {
                sleep(HEARTBEAT_INTERVAL).await;
                if handle.client.check_connection().await.is_err() {
                    return;
                }
            }
        }))
    }
}

impl Connections {
    /// Completes once it is clear that no answer will come on `handle`. If the server cannot be asked, a
    /// statement that `is_brief` is given up. Any other statement may itself be why the server is slow, so
    /// it is given up only if another server has taken over.
    pub(super) async fn wait_until_lost(&self, handle: &ConnectionHandle, is_brief: bool) -> Fault {
        loop {
            let before = handle.meter.moved();
            sleep(QUIET_PERIOD).await;
            let is_quiet = || handle.meter.moved() == before;
            if !is_quiet() {
                continue;
            }
            let is_lost = match self.is_lost(handle).await {
                Some(verdict) => verdict,
                None => is_brief || self.is_replaced(handle).await,
            };
            if is_lost && is_quiet() {
                // Whatever has cut this one off has most likely cut off the others.
                self.close_idle();
                return faults::silent();
            }
        }
    }

    /// Whether `handle` is connected to a primary, and a different server now accepts writes.
    async fn is_replaced(&self, handle: &ConnectionHandle) -> bool {
        let probe = async {
            let _probe_guard = self.probe_lock.lock().await;
            // Start from the last server, since the one that has failed is more often the first.
            for endpoint in self.server.endpoints.iter().rev() {
                if let Ok(other) = Connection::open(&self.server, endpoint).await
                    && !other.handle.is_read_only
                {
                    return other.handle.server_start != handle.server_start;
                }
            }
            false
        };
        !handle.is_read_only && timeout(2 * CONTROL_TIMEOUT, probe).await.unwrap_or(false)
    }

    /// Asks the server, on a separate connection, whether it has stopped working on the statement of
    /// `handle`. Returns `None` if that server cannot be reached.
    async fn is_lost(&self, handle: &ConnectionHandle) -> Option<bool> {
        let probe = async {
            let probe_guard = self.probe_lock.lock().await;
            let other = Connection::open(&self.server, &handle.endpoint).await?;
            let is_same_server = other.handle.server_start == handle.server_start;
            let client = &other.handle.client;
            let row = client.query_typed_one(IS_WAITING, &[(&handle.backend, Type::INT4)]).await?;
            drop(other);
            drop(probe_guard);
            // Give an answer that the server has only just sent the time to arrive.
            sleep(HEARTBEAT_INTERVAL / 2).await;
            Ok::<_, Fault>(is_same_server.then_some(row.try_get(0)?))
        };
        match timeout(CONTROL_TIMEOUT, probe).await.ok()? {
            Ok(verdict) => verdict,
            Err(fault) if faults::is_unreachable(&fault) => None,
            // The server refused, as it does when it has too many connections, so it is still running.
            Err(_) => Some(false),
        }
    }
}
