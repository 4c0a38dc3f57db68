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

/// For this long after its last use, a connection is reused without a ping. For this long after it was
/// opened, a read-only connection is trusted to be the best available.
const FRESH_PERIOD: Duration = Duration::from_secs(1);

pub(super) struct Connections {
    pub(super) server: Server,
    pub(super) permits: Arc<FairPermits>,
    /// The idle connections, each with the time of its last use.
    idle: Mutex<Vec<(Connection, Instant)>>,
    /// Whether a borrower that may write has asked for a connection. Until then, the first server that
    /// answers is good enough.
    has_writers: AtomicBool,
    /// The index of the server to try first, which is the one that was suitable last time.
    first: AtomicUsize,
    /// Held while the server is asked about a quiet connection. Asking opens a connection beyond the pool's
    /// size, so only one probe runs at a time.
    pub(super) probe_lock: tokio::sync::Mutex<()>,
    /// Locked for reading while a connection's advisory locks are being released, so that the next request
    /// that wants such a lock can wait for the release.
    pub(super) unlocking: Arc<tokio::sync::RwLock<()>>,
}

/// How well a server matches what the URL and the borrower ask for.
#[derive(PartialEq)]
enum Suitability {
    Good,
    /// Acceptable if there is no better server.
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

    /// Takes a suitable idle connection, or else opens a new one. The caller must hold a permit for it.
    pub(super) async fn take(&self, access: Access, only_reads: bool) -> Result<Connection, Fault> {
        if access == Access::Admin {
            // The operator gets a new connection, which has none of the guests' limits. An idle one is
            // closed to keep the pool within its size.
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
            // Close the idle read-only connections, or a request could miss what the one before it wrote.
            self.idle.lock().retain(|(idle, _)| !idle.handle.is_read_only);
        }
        if access.is_guest() {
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

    /// Returns a connection to the pool. A read-only one is closed instead if a writable one is idle.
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
                // Keep the more useful error: a wrong password says more than a server that is down.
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
