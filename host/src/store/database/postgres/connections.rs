//! A pool's connections, and the choice of server for a new one.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::connection::Connection;
use super::handle::ConnectionHandle;
use super::server::Target;
use super::{Server, faults};
use crate::limits::fair::FairPermits;
use crate::store::database::{Access, Fault, Kind};

/// For this long after its last use, a connection is taken to be as it was.
const FRESH_PERIOD: Duration = Duration::from_secs(1);

pub(super) struct Connections {
    pub(super) server: Server,
    pub(super) permits: Arc<FairPermits>,
    /// Each with the time of its last use.
    idle: Mutex<Vec<(Connection, Instant)>>,
    /// Whether anyone who may write has asked for one. Until then, the first server that answers will do.
    has_writers: AtomicBool,
    /// The server that is tried first, since it was the right one the last time.
    first: AtomicUsize,
    /// Held while the server is asked about a quiet connection, which takes one beyond the pool.
    pub(super) probe_lock: tokio::sync::Mutex<()>,
    /// Read while a connection's advisory locks are being released, so that the next request to want one
    /// can wait for that.
    pub(super) unlocking: Arc<tokio::sync::RwLock<()>>,
}

#[derive(PartialEq)]
enum Suitability {
    Good,
    /// It will do if there is no better.
    Fallback,
    Wrong,
}

impl Connections {
    pub(super) fn new(server: Server, size: usize) -> Arc<Self> {
        Arc::new(Self {
            server,
            permits: FairPermits::new(size),
            idle: Mutex::default(),
            has_writers: false.into(),
            first: 0.into(),
            probe_lock: tokio::sync::Mutex::default(),
            unlocking: Arc::default(),
        })
    }

    /// An idle connection that suits, or else a new one. The caller has a permit for it.
    pub(super) async fn take(&self, access: Access, only_reads: bool) -> Result<Connection, Fault> {
        if access == Access::Admin {
            // The operator's has none of the guests' limits, and takes an idle one's place in the pool.
            drop(self.idle.lock().pop());
            return self.open(true).await;
        }
        self.has_writers.fetch_or(access != Access::Read, Relaxed);
        let may_write = access != Access::Read && !only_reads;
        while let Some((connection, last_used)) = self.pop_idle() {
            // A primary may have come back since, or this standby been promoted.
            let is_outdated = may_write
                && connection.handle.is_read_only
                && connection.opened.elapsed() > FRESH_PERIOD;
            if is_outdated || connection.handle.client.is_closed() {
                continue;
            }
            if last_used.elapsed() < FRESH_PERIOD || connection.handle.answers().await {
                return Ok(connection);
            }
            self.close_idle();
        }
        let mut connection = self.open(self.has_writers.load(Relaxed)).await?;
        if !connection.handle.is_read_only {
            // Or a request could miss what the one before it has written.
            self.idle.lock().retain(|(idle, _)| !idle.handle.is_read_only);
        }
        if access.is_a_guests() {
            let limiting = tokio::time::timeout(
                super::connection::CONTROL_TIMEOUT,
                connection.limit_temporary_files(),
            );
            limiting.await.map_err(|_| faults::silent())??;
        }
        Ok(connection)
    }

    fn pop_idle(&self) -> Option<(Connection, Instant)> {
        self.idle.lock().pop()
    }

    pub(super) fn put_back(&self, connection: Connection) {
        let mut idle = self.idle.lock();
        if !connection.handle.is_read_only
            || idle.iter().all(|(other, _)| other.handle.is_read_only)
        {
            idle.push((connection, Instant::now()));
        }
    }

    pub(super) fn close_idle(&self) {
        self.idle.lock().clear();
    }

    /// Tries each server of the URL in turn.
    pub(super) async fn open(&self, wants_writable: bool) -> Result<Connection, Fault> {
        let endpoints = &self.server.endpoints;
        let first = self.first.load(Relaxed);
        let mut outcome = Err(faults::unreachable("no host has the `target_session_attrs`"));
        for index in (first..endpoints.len()).chain(0..first) {
            match Connection::open(&self.server, &endpoints[index]).await {
                Ok(connection) => match self.suitability(&connection.handle, wants_writable) {
                    Suitability::Good => {
                        self.first.store(index, Relaxed);
                        return Ok(connection);
                    }
                    Suitability::Fallback if outcome.is_err() => outcome = Ok(connection),
                    Suitability::Fallback | Suitability::Wrong => {}
                },
                // A wrong password says more than a server that is down.
                Err(fault) => {
                    if outcome.as_ref().is_err_and(|last| last.kind == Kind::Unavailable) {
                        outcome = Err(fault);
                    }
                }
            }
        }
        outcome
    }

    fn suitability(&self, handle: &ConnectionHandle, wants_writable: bool) -> Suitability {
        let (is_good, otherwise) = match self.server.target {
            Target::Any => (!(wants_writable && handle.is_read_only), Suitability::Fallback),
            Target::PreferStandby => (handle.is_standby, Suitability::Fallback),
            Target::ReadWrite => (!handle.is_read_only, Suitability::Wrong),
            Target::ReadOnly => (handle.is_read_only, Suitability::Wrong),
            Target::Primary => (!handle.is_standby, Suitability::Wrong),
            Target::Standby => (handle.is_standby, Suitability::Wrong),
        };
        if is_good { Suitability::Good } else { otherwise }
    }
}
