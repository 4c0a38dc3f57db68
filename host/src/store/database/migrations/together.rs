//! Applies all pending migrations in one transaction, so that a change to a running host takes all of
//! them or none.

use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;

use super::migrator::Pending;
use super::session::Session;
use super::{BrokenStatement, KnownStatement, Migration, MigrationError, MigrationState, Migrator};
use crate::store::database::Dialect;

/// The live version's statements queue behind a migration that waits for a lock. So that gives up soon, lets
/// them run, and tries again for a while. It waits past `deadlock_timeout`, which is when PostgreSQL stops an
/// autovacuum that is in the way.
const LOCK_TIMEOUT: &str = "SELECT set_config('lock_timeout', (setting::int + 500)::text, true)
    FROM pg_settings WHERE name = 'deadlock_timeout'";
const PAUSE_WHEN_BLOCKED: Duration = Duration::from_secs(1);
const PATIENCE_WHEN_BLOCKED: Duration = Duration::from_secs(30);

/// How one transaction of migrations ended.
enum Attempt {
    Committed(Vec<Migration>),
    WouldBreak(Vec<BrokenStatement>),
    /// It was rolled back, since only this many of the migrations can share a transaction.
    TooMany(usize),
}

impl Migrator<'_> {
    /// Applies the pending migrations, and adds those that it commits to `applied`. If they would break
    /// any of the `guarded` statements, it commits nothing more and returns those.
    ///
    /// `abandoned` stops a migration that is running, but never a commit.
    pub(in crate::store::database) async fn migrate_together(
        &self,
        guarded: &[KnownStatement],
        applied: &mut Vec<Migration>,
        abandoned: &CancellationToken,
    ) -> Result<Vec<BrokenStatement>, MigrationError> {
        let pending = self.pending().await?;
        let mut rest = &pending[..];
        let mut count = rest.len();
        let start = Instant::now();
        while !rest.is_empty() {
            let attempt = match self.attempt(&rest[..count], guarded, abandoned).await {
                Err(MigrationError::Blocked(error)) if start.elapsed() < PATIENCE_WHEN_BLOCKED => {
                    tracing::info!("a migration could not get a lock, and will try again: {error}");
                    tokio::time::sleep(PAUSE_WHEN_BLOCKED).await;
                    continue;
                }
                attempt => attempt?,
            };
            match attempt {
                Attempt::WouldBreak(broken) => return Ok(broken),
                Attempt::TooMany(fewer) => count = fewer,
                Attempt::Committed(migrations) => {
                    applied.extend(migrations);
                    rest = &rest[count..];
                    count = rest.len();
                }
            }
        }
        Ok(Vec::new())
    }

    /// Waits until no other process is in the middle of a migration.
    pub(in crate::store::database) async fn await_others(&self) -> Result<(), MigrationError> {
        if self.backend.driver.is_absent() {
            return Ok(());
        }
        let locking = async { Session::open(self.backend).await?.begin(false).await };
        locking.await.map_err(MigrationError::on(self.backend))
    }

    async fn attempt(
        &self,
        group: &[Pending],
        guarded: &[KnownStatement],
        abandoned: &CancellationToken,
    ) -> Result<Attempt, MigrationError> {
        let to_error = MigrationError::on(self.backend);
        let mut session = Session::open(self.backend).await.map_err(&to_error)?;
        let running = async {
            let working = session.working(guarded).await.map_err(&to_error)?;
            session.begin(true).await.map_err(&to_error)?;
            let mut ran = Vec::new();
            for (index, pending) in group.iter().enumerate() {
                if self.backend.dialect() == Dialect::Postgres {
                    session.run(LOCK_TIMEOUT).await.map_err(&to_error)?;
                }
                match self.run_among_others(&mut session, pending).await {
                    Ok(true) => ran.push(pending.migration(MigrationState::Applied)),
                    Ok(false) => {}
                    Err(MigrationError::NeedsCommit(_)) if index > 0 => {
                        return Ok(Attempt::TooMany(index));
                    }
                    Err(error) => return Err(error),
                }
            }
            let broken = session.broken(&working).await.map_err(&to_error)?;
            Ok(if broken.is_empty() {
                Attempt::Committed(ran)
            } else {
                Attempt::WouldBreak(broken)
            })
        };
        let given_up =
            || self.database.error("the change was given up before its migrations ended");
        let attempt = abandoned.run_until_cancelled(running).await.ok_or_else(given_up)??;
        if let Attempt::Committed(_) = attempt {
            session.commit().await.map_err(&to_error)?;
        }
        Ok(attempt)
    }

    /// Runs one migration in a transaction that has more. Returns false if it was applied already.
    pub(super) async fn run_among_others(
        &self,
        session: &mut Session<'_>,
        pending: &Pending,
    ) -> Result<bool, MigrationError> {
        let script = &pending.script;
        let has_run = self.run_in(session, script, pending.number, Some(pending.entry())).await?;
        session.start_next_file().await.map_err(|fault| script.migration_error(None, fault))?;
        Ok(has_run)
    }
}
