//! A connection on loan, which is cleaned or closed in the background when the loan ends.

use std::sync::Arc;

use tokio::runtime::Handle;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;

use super::connection::{Connection, PATIENCE};
use super::{Shelf, faults, guard};
use crate::database::driver::{Lease, Outcome};
use crate::database::syntax::Statement;
use crate::database::{Access, Fault, Kind, Printout, Rows, Value};

pub(super) struct PostgresLease {
    parts: Option<(Connection, Arc<Shelf>, OwnedSemaphorePermit)>,
    access: Access,
    in_transaction: bool,
    /// Whether the server may still be working on a statement.
    is_busy: bool,
}

impl PostgresLease {
    pub(super) fn new(
        connection: Connection,
        shelf: Arc<Shelf>,
        turn: OwnedSemaphorePermit,
        access: Access,
    ) -> Self {
        Self {
            parts: Some((connection, shelf, turn)),
            access,
            in_transaction: false,
            is_busy: false,
        }
    }

    fn connection(&mut self) -> &mut Connection {
        &mut self.parts.as_mut().expect("only dropping takes them").0
    }

    fn is_a_guests(&self) -> bool {
        matches!(self.access, Access::Read | Access::Write)
    }

    async fn control(&mut self, sql: &str) -> Result<Printout, Fault> {
        self.is_busy = true;
        let outcome = self.connection().run(sql).await;
        self.is_busy = false;
        outcome
    }

    async fn attempt(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        limit: usize,
        cached: bool,
    ) -> Result<Rows, Fault> {
        self.is_busy = true;
        let outcome = self.connection().query(statement, parameters, limit, cached).await;
        self.is_busy = outcome.as_ref().is_err_and(|fault| fault.kind == Kind::TooLarge);
        outcome
    }

    /// Runs a statement outside the holder's transactions, where it can be tried a second time.
    async fn alone(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        limit: usize,
    ) -> Result<Rows, Fault> {
        // A write whose rows turn out to be too many must not be kept.
        let returns_writes =
            self.is_a_guests() && !statement.only_reads && statement.has_name("returning");
        let needs_transaction = self.access == Access::Read || returns_writes;
        if needs_transaction {
            self.begin(false).await?;
        }
        let mut outcome = self.attempt(statement, parameters, limit, true).await;
        if outcome.as_ref().is_err_and(faults::is_stale_plan) {
            self.connection().forget_statements();
            if needs_transaction {
                self.control("ROLLBACK AND CHAIN").await?;
            }
            outcome = self.attempt(statement, parameters, limit, true).await;
        }
        if outcome.is_ok() && returns_writes {
            self.commit().await?;
        }
        outcome
    }
}

impl Lease for PostgresLease {
    fn query(
        &mut self,
        statement: Arc<Statement>,
        parameters: Vec<Value>,
        limit: usize,
    ) -> Outcome<'_, Rows> {
        Box::pin(async move {
            if self.is_a_guests() && self.connection().is_privileged {
                guard::check(&statement)?;
            }
            match self.in_transaction {
                // The host's own tables do not change under it.
                true => {
                    self.attempt(&statement, &parameters, limit, self.access == Access::Host).await
                }
                false => self.alone(&statement, &parameters, limit).await,
            }
        })
    }

    fn run(&mut self, sql: String) -> Outcome<'_, Printout> {
        Box::pin(async move { self.control(&sql).await })
    }

    fn begin(&mut self, snapshot: bool) -> Outcome<'_, ()> {
        self.in_transaction = true;
        let sql = match self.access {
            _ if snapshot => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
            Access::Read => "BEGIN READ ONLY",
            // Whatever the default is, since the host takes a lock and then reads what it guards.
            Access::Host | Access::Admin => "BEGIN ISOLATION LEVEL READ COMMITTED",
            Access::Write => "BEGIN",
        };
        Box::pin(async { self.control(sql).await.map(drop) })
    }

    fn commit(&mut self) -> Outcome<'_, ()> {
        // A reader's is never committed, so that even a way around READ ONLY would change nothing.
        let sql = if self.access == Access::Read { "ROLLBACK" } else { "COMMIT" };
        Box::pin(async {
            self.control(sql).await?;
            self.in_transaction = false;
            Ok(())
        })
    }
}

impl Drop for PostgresLease {
    fn drop(&mut self) {
        let Self { is_busy, in_transaction, access, .. } = *self;
        let (Some((connection, shelf, turn)), Ok(runtime)) =
            (self.parts.take(), Handle::try_current())
        else {
            return;
        };
        if access == Access::Host && !is_busy && !in_transaction {
            return shelf.idle.lock().push(connection);
        }
        runtime.spawn(timeout(PATIENCE, async move {
            if is_busy {
                connection.cancel().await;
            // There is no telling what the operator's SQL has left on a connection.
            } else if access != Access::Admin && connection.clean(in_transaction).await.is_ok() {
                shelf.idle.lock().push(connection);
            }
            drop(turn);
        }));
    }
}
