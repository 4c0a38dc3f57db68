//! The migrations that a change brings, and the guard that keeps them from breaking the live version.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use crate::store::database::{BrokenStatement, KnownStatement, Listing, Schema};
use crate::store::state::StatementLog;
use crate::{Error, Migration, MigrationState};

/// How long to wait for a database whose answer is only advice.
pub(super) const ADVICE_TIMEOUT: Duration = Duration::from_secs(2);

/// A message lists at most this many statements.
const MAX_LISTED: usize = 5;

pub(super) type Schemas = BTreeMap<String, Schema>;

/// What several databases lack.
#[derive(Default)]
pub(super) struct SchemaChange {
    databases: Vec<PendingDatabase>,
    /// The migrations that are left to `wrack db migrate`.
    pub(super) manual: Vec<String>,
    /// The applied migrations whose files have changed since, each after its database's name.
    edited: Vec<(String, Migration)>,
    /// The databases that could not be asked, by name, each with its error.
    pub(super) unreachable: BTreeMap<String, Error>,
    /// The migrations that this change has committed.
    pub(super) applied: Vec<String>,
}

struct PendingDatabase {
    name: String,
    schema: Schema,
    migrations: Vec<Migration>,
    /// What the live version runs on it.
    statements: Vec<KnownStatement>,
    /// Whether a rehearsal has found that the migrations break any of those.
    is_breaking: bool,
}

/// What the rehearsals found.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) broken: Vec<BrokenStatement>,
    /// A sentence for each database that has migrations which could not be tried.
    pub(super) untried: Vec<String>,
}

pub(super) fn describe(database: &str, migration: &Migration) -> String {
    format!("{migration} (database {database})")
}

/// The statements in one line, for an error or the log.
pub(super) fn list(broken: &[BrokenStatement]) -> String {
    let listed: Vec<_> = broken.iter().take(MAX_LISTED).map(ToString::to_string).collect();
    match broken.len().saturating_sub(MAX_LISTED) {
        0 => listed.join(", "),
        more => format!("{}, and {more} more", listed.join(", ")),
    }
}

impl SchemaChange {
    /// Asks each database what it lacks. This changes nothing.
    pub(super) async fn find(schemas: &Schemas) -> Result<Self, Error> {
        let mut change = Self::default();
        for (name, schema) in schemas {
            if !schema.database.is_migrated_by_host() {
                schema.check().await?;
                if let Ok(Ok(Listing::Found(migrations))) =
                    timeout(ADVICE_TIMEOUT, schema.list(&[MigrationState::Pending])).await
                {
                    change.manual.extend(migrations.iter().map(|one| describe(name, one)));
                }
                continue;
            }
            match schema.list(&[MigrationState::Pending, MigrationState::Edited]).await? {
                Listing::Unreachable(error) => {
                    change.unreachable.insert(name.clone(), error);
                }
                Listing::Found(found) => change.add(name, schema, found),
            }
        }
        Ok(change)
    }

    fn add(&mut self, name: &str, schema: &Schema, found: Vec<Migration>) {
        let (migrations, edited): (Vec<_>, Vec<_>) =
            found.into_iter().partition(|one| one.state == MigrationState::Pending);
        self.edited.extend(edited.into_iter().map(|one| (name.into(), one)));
        if !migrations.is_empty() {
            self.databases.push(PendingDatabase {
                name: name.into(),
                schema: schema.clone(),
                migrations,
                statements: Vec::new(),
                is_breaking: false,
            });
        }
    }

    /// Finds a migration that is new beside the `live` version, but whose number a preview or a version that was
    /// rolled back has used for other SQL. Its author expects it to run, and it never would.
    pub(super) async fn reused_number(&self, live: &Schemas) -> Result<Option<String>, Error> {
        for (name, edited) in &self.edited {
            if let Some(schema) = live.get(name)
                && let Listing::Found(later) = schema.list(&[MigrationState::Missing]).await?
                && later.iter().any(|applied| applied.number == edited.number)
            {
                return Ok(Some(describe(name, edited)));
            }
        }
        Ok(None)
    }

    /// What to tell whoever deploys an app about the migrations that the deploy does not run.
    pub(super) fn warnings_for_app(&self) -> Vec<String> {
        let manual = (!self.manual.is_empty()).then(|| {
            format!(
                "`migrate_at_start` is off, and these migrations are pending: {}",
                self.manual.join(", ")
            )
        });
        let edited = self.edited.iter().map(|(name, one)| {
            let migration = describe(name, one);
            format!(
                "the migration {migration} was edited after it was applied, and does not run again"
            )
        });
        manual.into_iter().chain(edited).collect()
    }

    /// As [`find`](Self::find), but any failure or delay counts as nothing pending.
    pub(super) async fn find_quickly(schemas: &Schemas) -> Self {
        let found = timeout(ADVICE_TIMEOUT, Self::find(schemas)).await;
        found.ok().and_then(Result::ok).unwrap_or_default()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.databases.is_empty()
    }

    /// The names of the databases that have migrations to apply.
    pub(super) fn databases(&self) -> BTreeSet<String> {
        self.databases.iter().map(|database| database.name.clone()).collect()
    }

    pub(super) fn pending(&self) -> Vec<String> {
        let each = |database: &PendingDatabase| {
            Vec::from_iter(database.migrations.iter().map(|one| describe(&database.name, one)))
        };
        self.databases.iter().flat_map(each).collect()
    }

    /// What to tell whoever deploys one handler, which applies no migration.
    pub(super) fn warning_for_handler(&self) -> Option<String> {
        let pending = [self.pending(), self.manual.clone()].concat();
        (!pending.is_empty()).then(|| {
            format!(
                "these migrations are pending, and deploying a handler does not apply them: {}; run \
                 `wrack db migrate`",
                pending.join(", ")
            )
        })
    }

    /// Notes the statements to guard: those in the live version's `logs`, on the databases that it calls `live`.
    pub(super) async fn guard(
        &mut self,
        live: &Schemas,
        logs: &[Arc<StatementLog>],
    ) -> Result<(), Error> {
        for database in &mut self.databases {
            let url = database.schema.database.url();
            let mut statements = BTreeSet::new();
            for (name, _) in live.iter().filter(|(_, schema)| schema.database.url() == url) {
                for log in logs {
                    statements.extend(log.on(name).await?);
                }
            }
            database.statements = statements.into_iter().collect();
        }
        Ok(())
    }

    /// Tries the migrations, and keeps nothing.
    pub(super) async fn rehearse(&mut self) -> Result<Findings, Error> {
        let mut findings = Findings::default();
        for PendingDatabase { name, schema, statements, is_breaking, .. } in &mut self.databases {
            let rehearsal = schema.rehearse(statements).await?;
            *is_breaking = !rehearsal.broken.is_empty();
            if rehearsal.lacked_rows {
                findings.untried.push(format!(
                    "the database {name} is too large to copy, so the rehearsal had none of its rows"
                ));
            }
            findings.broken.extend(rehearsal.broken);
            if let Some((migrations, reason)) = rehearsal.untried {
                let names: Vec<_> = migrations.iter().map(|one| describe(name, one)).collect();
                findings
                    .untried
                    .push(format!("the rehearsal could not try {}: {reason}", names.join(", ")));
            }
        }
        Ok(findings)
    }

    /// Applies the migrations, unless they would break guarded statements, which it then returns.
    pub(super) async fn apply_if_harmless(
        &mut self,
        abandoned: &CancellationToken,
    ) -> Result<Vec<BrokenStatement>, Error> {
        // The real run checks the statements too, but it may hold its locks for long before it finds any. And
        // with several databases, none may be changed if a later one will fail.
        if self.databases.len() > 1 || self.databases.iter().any(|one| !one.statements.is_empty()) {
            let broken = self.rehearse().await?.broken;
            if !broken.is_empty() {
                return Ok(broken);
            }
        }
        self.apply(true, abandoned).await
    }

    /// Applies the migrations whatever they break. No request may be running on the live version.
    pub(super) async fn apply_regardless(
        &mut self,
        abandoned: &CancellationToken,
    ) -> Result<(), Error> {
        // If another database fails first, the live version still has its schema.
        self.databases.sort_by_key(|database| database.is_breaking);
        self.apply(false, abandoned).await.map(drop)
    }

    async fn apply(
        &mut self,
        is_guarded: bool,
        abandoned: &CancellationToken,
    ) -> Result<Vec<BrokenStatement>, Error> {
        while let Some(PendingDatabase { name, schema, migrations, statements, .. }) =
            self.databases.first_mut()
        {
            let guarded = if is_guarded { &statements[..] } else { &[] };
            let mut applied = Vec::new();
            let outcome = schema.migrate(guarded, &mut applied, abandoned).await;
            self.applied.extend(applied.iter().map(|one| describe(name, one)));
            migrations.retain(|pending| applied.iter().all(|one| one.number != pending.number));
            let broken = outcome?;
            if !broken.is_empty() {
                return Ok(broken);
            }
            self.databases.remove(0);
        }
        Ok(Vec::new())
    }

    /// Adds to the error of a change that it has applied migrations, if it has.
    pub(super) fn explain(&self, error: Error) -> Error {
        if self.applied.is_empty() {
            return error;
        }
        Error::AfterMigrating { cause: Box::new(error), migrations: self.applied.clone() }
    }
}
