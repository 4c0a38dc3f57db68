//! A borrowed connection, which moves to a blocking thread for each statement that needs one.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::connection::{Connection, Controls};
use super::query::Query;
use crate::limits::fair::{FairPermits, Permit};
use crate::store::database::driver::{Lease, Outcome};
use crate::store::database::syntax::Statement;
use crate::store::database::{Access, Fault, Kind, Printout, Rows, Value};

/// A pool of connections of one kind: either the readers or the single writer.
pub(super) struct Connections {
    pub(super) idle: Mutex<Vec<Connection>>,
    pub(super) permits: Arc<FairPermits>,
}

/// A connection that returns to its pool when dropped, on whichever thread that happens.
pub(super) struct ConnectionLoan {
    parts: Option<(Connection, Arc<Connections>, Permit)>,
}

impl ConnectionLoan {
    pub(super) fn new(connection: Connection, pool: Arc<Connections>, permit: Permit) -> Self {
        Self { parts: Some((connection, pool, permit)) }
    }

    pub(super) fn connection(&mut self) -> &mut Connection {
        &mut self.parts.as_mut().expect("only dropping takes them").0
    }
}

impl Drop for ConnectionLoan {
    fn drop(&mut self) {
        let Some((connection, pool, permit)) = self.parts.take() else { return };
        connection.controls.is_abandoned.store(false, Ordering::Relaxed);
        if !connection.has_run_operator_sql && !connection.is_in_transaction() {
            pool.idle.lock().push(connection);
        // With no runtime the connection is closed, which rolls it back too.
        } else if let Ok(runtime) = Handle::try_current() {
            runtime.spawn_blocking(move || {
                if let Ok(Some(cleaned)) = connection.clean() {
                    pool.idle.lock().push(cleaned);
                }
                drop(permit);
            });
        }
    }
}

pub(super) struct SqliteLease {
    /// `None` while a statement runs on a blocking thread, and from then on if that statement is abandoned.
    loan: Option<ConnectionLoan>,
    access: Access,
}

impl SqliteLease {
    pub(super) fn new(loan: ConnectionLoan, access: Access) -> Self {
        Self { loan: Some(loan), access }
    }

    async fn on_blocking_thread<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut Connection) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Fault> {
        let lost = || Kind::Unavailable.because("an earlier statement was interrupted");
        let mut loan = self.loan.take().ok_or_else(lost)?;
        let controls = Some(Arc::clone(&loan.connection().controls));
        let (sender, receiver) = tokio::sync::oneshot::channel();
        // The guard owns the receiver, so the loan cannot have gone to its next holder by the time the
        // guard sets `is_abandoned`.
        let mut waiting = InterruptOnDrop { controls, receiver };
        tokio::task::spawn_blocking(move || {
            let outcome = work(loan.connection());
            let _ = sender.send((loan, outcome));
        });
        let answer = (&mut waiting.receiver).await;
        waiting.controls = None;
        let (loan, outcome) = answer.map_err(|_| lost())?;
        self.loan = Some(loan);
        outcome
    }
}

/// Interrupts the statement if its caller stops waiting.
struct InterruptOnDrop<T> {
    controls: Option<Arc<Controls>>,
    receiver: tokio::sync::oneshot::Receiver<(ConnectionLoan, T)>,
}

impl<T> Drop for InterruptOnDrop<T> {
    fn drop(&mut self) {
        if let Some(controls) = &self.controls {
            controls.is_abandoned.store(true, Ordering::Relaxed);
        }
    }
}

impl Lease for SqliteLease {
    fn query(
        &mut self,
        statement: Arc<Statement>,
        parameters: Vec<Value>,
        limit: usize,
    ) -> Outcome<'_, Rows> {
        let query = Query { statement, parameters, limit, access: self.access };
        match self.loan.as_mut().and_then(|loan| loan.connection().try_quickly(&query)) {
            Some(rows) => Box::pin(std::future::ready(Ok(rows))),
            None => Box::pin(self.on_blocking_thread(move |connection| connection.query(&query))),
        }
    }

    fn prepare(&mut self, statement: Arc<Statement>, _: Vec<Value>) -> Outcome<'_, ()> {
        Box::pin(self.on_blocking_thread(move |connection| connection.prepare(&statement.sql)))
    }

    fn run(&mut self, sql: String) -> Outcome<'_, Printout> {
        let access = self.access;
        Box::pin(self.on_blocking_thread(move |connection| match access {
            Access::Admin => connection.run_for_operator(&sql),
            _ => connection.run(&sql),
        }))
    }

    fn begin(&mut self, snapshot: bool) -> Outcome<'_, ()> {
        // A writer takes the lock at once, since taking it later in the transaction can fail without
        // waiting.
        let sql = if snapshot || self.access == Access::Read { "BEGIN" } else { "BEGIN IMMEDIATE" };
        Box::pin(self.on_blocking_thread(|connection| connection.run(sql).map(drop)))
    }

    fn commit(&mut self) -> Outcome<'_, ()> {
        Box::pin(self.on_blocking_thread(|connection| connection.run("COMMIT").map(drop)))
    }

    fn roll_back(&mut self) -> Outcome<'_, ()> {
        Box::pin(self.on_blocking_thread(|connection| connection.run("ROLLBACK").map(drop)))
    }
}
