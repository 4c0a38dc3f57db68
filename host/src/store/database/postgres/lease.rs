//! A borrowed connection, which is cleaned or closed in the background when the lease ends.

use std::sync::Arc;

use tokio::runtime::Handle;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use super::connection::{CONTROL_TIMEOUT, Connection};
use super::handle::ConnectionHandle;
use super::liveness::IDLE_TRANSACTION_TIMEOUT;
use super::{Connections, faults, guard, statements};
use crate::limits::fair::Permit;
use crate::store::database::driver::{Lease, Outcome};
use crate::store::database::session_locks::takes_session_lock;
use crate::store::database::syntax::Statement;
use crate::store::database::{Access, Fault, Kind, Printout, Rows, Value};

pub(super) struct PostgresLease {
    parts: Option<(Connection, Permit)>,
    handle: Arc<ConnectionHandle>,
    pool: Arc<Connections>,
    access: Access,
    in_transaction: bool,
    /// The task that pings the server. It is set while the holder has a transaction open.
    heartbeat: Option<AbortOnDropHandle<()>>,
    health: Health,
    has_session_lock: bool,
}

/// What state the connection is in, which decides what happens to it when the lease ends.
#[derive(Clone, Copy, PartialEq)]
enum Health {
    Ready,
    /// The server may still be working on a statement.
    Busy,
    /// The connection no longer answers, or leads to a server that accepts no writes.
    Unusable,
}

impl PostgresLease {
    pub(super) fn new(
        connection: Connection,
        pool: Arc<Connections>,
        permit: Permit,
        access: Access,
    ) -> Self {
        Self {
            handle: Arc::clone(&connection.handle),
            parts: Some((connection, permit)),
            pool,
            access,
            in_transaction: false,
            heartbeat: None,
            health: Health::Ready,
            has_session_lock: false,
        }
    }

    /// Runs `work` on the connection, gives up if the connection is found to be lost, and updates `health`.
    async fn watched<T>(
        &mut self,
        work: impl AsyncFnOnce(&ConnectionHandle, &mut statements::Statements) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        if self.health == Health::Unusable {
            return Err(Kind::Unavailable.because("the connection was lost"));
        }
        self.health = Health::Busy;
        let (connection, _) = self.parts.as_mut().expect("only dropping takes them");
        let outcome = tokio::select! {
            biased;
            outcome = work(&self.handle, &mut connection.statements) => outcome,
            fault = Box::pin(self.pool.wait_until_lost(&self.handle, self.access == Access::Host)) => {
                self.health = Health::Unusable;
                return Err(fault);
            }
        };
        match outcome {
            Err(fault)
                if fault.kind == Kind::TooLarge && !faults::is_over_servers_limit(&fault) =>
            {
                Err(fault)
            }
            // A failover has made this server a standby, or has not yet made it the primary.
            Err(fault) if faults::is_read_only(&fault) && self.access != Access::Read => {
                self.health =
                    if self.access == Access::Admin { Health::Ready } else { Health::Unusable };
                self.pool.close_idle();
                Err(Kind::Unavailable
                    .because("the statement writes, and the server is read-only now"))
            }
            outcome => {
                self.health = Health::Ready;
                outcome
            }
        }
    }

    async fn control(&mut self, sql: &str) -> Result<Printout, Fault> {
        self.watched(async |handle, _| handle.run(sql).await).await
    }

    fn begin_sql(&self, snapshot: bool) -> String {
        let mode = match self.access {
            // A snapshot holds no lock that a writer waits for, so it needs no timeouts.
            _ if snapshot => return "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY".into(),
            Access::Read => "READ ONLY",
            // Override the server's default, since the host takes a lock and must then read the latest
            // state of what it guards.
            Access::Host | Access::Admin => "ISOLATION LEVEL READ COMMITTED",
            Access::Write => "",
        };
        // `tcp_user_timeout` covers a host that freezes while the server is sending to it.
        let millis = IDLE_TRANSACTION_TIMEOUT.as_millis();
        format!(
            "BEGIN {mode}; SET LOCAL idle_in_transaction_session_timeout = {millis}; \
             SET LOCAL tcp_user_timeout = {}",
            2 * millis
        )
    }

    /// The SQL that ends a successful transaction. A reader's is always rolled back, so that even a way
    /// around READ ONLY would change nothing.
    fn commit_sql(&self) -> &'static str {
        if self.access == Access::Read { "ROLLBACK" } else { "COMMIT" }
    }

    async fn end(&mut self, sql: &str) -> Result<(), Fault> {
        self.heartbeat = None;
        self.control(sql).await?;
        self.in_transaction = false;
        Ok(())
    }

    /// Extends the idle timeout before a large message is sent. The server counts the session as idle until
    /// it has the whole message, and no heartbeat can overtake that message.
    async fn allow_for_sending(&mut self, bytes: usize) -> Result<(), Fault> {
        let seconds = IDLE_TRANSACTION_TIMEOUT.as_secs() + 4 * (bytes >> 20) as u64;
        if self.in_transaction && bytes >= 2 << 20 {
            self.control(&format!("SET LOCAL idle_in_transaction_session_timeout = '{seconds}s'"))
                .await?;
        }
        Ok(())
    }

    /// Runs before a statement that takes a session-level advisory lock. Waits until earlier leases have
    /// released theirs.
    async fn prepare_to_lock(&mut self) -> Result<(), Fault> {
        // A standby's locks are its own, and the primary would grant the same one again.
        if self.handle.is_standby
            && self.access == Access::Write
            && self.pool.server.endpoints.len() > 1
        {
            return Err(
                Kind::Unavailable.because("the statement locks, and the server is a standby")
            );
        }
        self.has_session_lock = true;
        drop(self.pool.unlocking.write().await);
        Ok(())
    }

    /// Runs a statement outside the holder's transactions.
    async fn query_standalone(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        limit: usize,
    ) -> Result<Rows, Fault> {
        // The host's own tables never change while it runs, so its statements can always be cached.
        let cached = self.access == Access::Host || !statements::are_inferred(parameters);
        // A write must be rolled back if the rows that it returns are over the limit.
        let returns_writes =
            self.access.is_guest() && !statement.only_reads && statement.has_name("returning");
        if cached && !returns_writes && self.access != Access::Read {
            return self.prepare_and_fetch(statement, parameters, limit, true).await;
        }

        self.in_transaction = true;
        let begin = self.begin_sql(false);
        let commit = self.commit_sql();
        let size: usize = parameters.iter().map(Value::size).sum();
        // BEGIN is pipelined with the prepare, and the query with the commit, so each pair takes one round
        // trip.
        let attempt = async {
            let preparing = self.watched(async |handle, cache| {
                let prepared = cache.prepare(&handle.client, statement, parameters, cached);
                let (_, prepared) = tokio::try_join!(biased; handle.run(&begin), prepared)?;
                Ok(prepared)
            });
            let prepared = preparing.await?;
            self.allow_for_sending(size).await?;
            self.watched(async |handle, _| {
                let rows = statements::fetch(handle, statement, &prepared, parameters, limit);
                if returns_writes {
                    let rows = rows.await?;
                    return handle.run(commit).await.map(|_| rows);
                }
                let (rows, _) = tokio::try_join!(biased; rows, handle.run(commit))?;
                Ok(rows)
            })
            .await
        };
        let outcome = attempt.await;
        if outcome.is_ok() {
            self.in_transaction = false;
        } else if self.health == Health::Ready {
            let _ = self.end("ROLLBACK").await;
        }
        outcome
    }

    async fn prepare_and_fetch(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
        limit: usize,
        cached: bool,
    ) -> Result<Rows, Fault> {
        self.watched(async |handle, cache| {
            let prepared = cache.prepare(&handle.client, statement, parameters, cached).await?;
            statements::fetch(handle, statement, &prepared, parameters, limit).await
        })
        .await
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
            if self.access.is_guest() && self.handle.is_privileged {
                guard::check(&statement)?;
            }
            if takes_session_lock(&statement) {
                self.prepare_to_lock().await?;
            }
            if self.heartbeat.is_some() {
                self.allow_for_sending(parameters.iter().map(Value::size).sum()).await?;
                let cached = self.access == Access::Host;
                return self.prepare_and_fetch(&statement, &parameters, limit, cached).await;
            }
            // A statement that was given up may have left its transaction open.
            if self.in_transaction {
                self.end("ROLLBACK").await?;
            }
            let outcome = self.query_standalone(&statement, &parameters, limit).await;
            if !outcome.as_ref().is_err_and(faults::is_stale_plan) {
                return outcome;
            }
            if let Some((connection, _)) = &mut self.parts {
                connection.statements.forget();
            }
            self.query_standalone(&statement, &parameters, limit).await
        })
    }

    fn prepare(&mut self, statement: Arc<Statement>, parameters: Vec<Value>) -> Outcome<'_, ()> {
        Box::pin(self.watched(async move |handle, cache| {
            cache.prepare(&handle.client, &statement, &parameters, false).await.map(drop)
        }))
    }

    fn run(&mut self, sql: String) -> Outcome<'_, Printout> {
        Box::pin(async move {
            self.allow_for_sending(sql.len()).await?;
            let printout = self.control(&sql).await?;
            // Every dump turns the idle timeout off, so turn it on again.
            if self.heartbeat.is_some() && sql.contains("idle_in_transaction_session_timeout = 0") {
                let millis = IDLE_TRANSACTION_TIMEOUT.as_millis();
                self.control(&format!("SET LOCAL idle_in_transaction_session_timeout = {millis}"))
                    .await?;
            }
            Ok(printout)
        })
    }

    fn copy(&mut self, sql: String, rows: String) -> Outcome<'_, Printout> {
        Box::pin(self.watched(async move |handle, _| handle.copy(&sql, rows).await))
    }

    fn begin(&mut self, snapshot: bool) -> Outcome<'_, ()> {
        Box::pin(async move {
            if self.in_transaction {
                self.end("ROLLBACK").await?;
            }
            self.in_transaction = true;
            self.control(&self.begin_sql(snapshot)).await?;
            self.heartbeat = Some(self.handle.keep_alive());
            Ok(())
        })
    }

    fn commit(&mut self) -> Outcome<'_, ()> {
        Box::pin(self.end(self.commit_sql()))
    }

    fn roll_back(&mut self) -> Outcome<'_, ()> {
        Box::pin(self.end("ROLLBACK"))
    }
}

impl Drop for PostgresLease {
    fn drop(&mut self) {
        let Self { health, in_transaction, access, .. } = *self;
        let (Some((connection, permit)), Ok(runtime)) = (self.parts.take(), Handle::try_current())
        else {
            return;
        };
        if access == Access::Host && health == Health::Ready && !in_transaction {
            return self.pool.put_back(connection);
        }
        let pool = Arc::clone(&self.pool);
        let unlocking = self.has_session_lock.then(|| Arc::clone(&pool.unlocking).try_read_owned());
        runtime.spawn(timeout(CONTROL_TIMEOUT, async move {
            match health {
                Health::Busy => connection.handle.cancel().await,
                // There is no telling what the operator's SQL has left on a connection.
                Health::Ready if access != Access::Admin => {
                    if connection.clean(in_transaction).await.is_ok() {
                        pool.put_back(connection);
                    }
                }
                Health::Ready | Health::Unusable => {}
            }
            drop(permit);
            drop(unlocking);
        }));
    }
}
