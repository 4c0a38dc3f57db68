//! What a host does to a database before it serves from it: migrations, and seeds for a new one.

use super::script::Script;
use super::session::Session;
use super::{Migration, MigrationError, MigrationState, Migrator, files, locate};
use crate::store::database::syntax::halves::Purpose;

impl Migrator<'_> {
    /// Logs the migrations that a host has just `applied`, and seeds a new database if it is set to.
    pub(in crate::store::database) async fn conclude(
        &self,
        applied: &[Migration],
    ) -> Result<(), MigrationError> {
        let database = self.database;
        let status = self.status().await?;
        for migration in applied {
            tracing::info!("applied the migration {migration} to {database}");
        }
        for edited in status.iter().filter(|migration| migration.state == MigrationState::Edited) {
            tracing::warn!("the migration {edited} was edited after it was applied to {database}");
        }
        let was_new = applied.first().is_some_and(|first| Some(first) == status.first());
        if was_new && database.seed_at_first_start && self.seed().await? {
            tracing::info!("seeded {database}");
        }
        Ok(())
    }

    /// Runs the seeds in one transaction. Returns false if the database has none.
    pub(in crate::store::database) async fn seed(&self) -> Result<bool, MigrationError> {
        let Self { backend, database, app, .. } = self;
        let Some(seeds) = &database.seeds else { return Ok(false) };
        let path = files::for_dialect(database.folder.join(seeds), backend.dialect());
        let script = Script::read(&path, backend.dialect(), Purpose::Seeds).await?;
        let has_ledger_rows = script.fills("wrack_migrations");
        let starting = async {
            let mut session = Session::open(backend).await?;
            session.begin(script.turns_foreign_keys_off()).await?;
            let ledger = locate::ledger(&mut session, app).await?;
            if has_ledger_rows {
                ledger.empty(&mut session).await?;
            }
            Ok((session, ledger))
        };
        let (mut session, ledger) = starting.await.map_err(MigrationError::on(backend))?;
        script.run(&mut *session.lease).await?;
        let finishing = async {
            session.reset(&script).await?;
            if has_ledger_rows {
                ledger.empty(&mut session).await?;
            }
            ledger.restore(&mut session).await?;
            session.commit().await
        };
        finishing.await.map_err(|fault| script.migration_error(None, fault))?;
        Ok(true)
    }
}
