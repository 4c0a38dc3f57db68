//! Runs the pending migrations and keeps nothing, to learn which statements they would break.
//!
//! SQLite's run on a copy in memory. PostgreSQL's run on the database itself, in a transaction that is
//! rolled back. That takes the migrations' locks, so it gets very little time.

use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::migrator::Pending;
use super::session::Session;
use super::{BrokenStatement, KnownStatement, Migration, MigrationError, MigrationState, Migrator};
use crate::store::database::{Backend, Dialect, Value};

const TIME_ON_A_COPY: Duration = Duration::from_secs(10);
const TIME_ON_THE_ORIGINAL: Duration = Duration::from_secs(1);

/// How long to wait for a connection, and for another process's migrations to end.
const TIME_TO_BEGIN: Duration = Duration::from_secs(10);

/// Every other user of a table queues behind a statement that waits for its lock.
const LOCK_TIMEOUT: &str = "SET LOCAL lock_timeout = '250ms'";

/// A rollback does not give back the numbers drawn from a sequence, unless the transaction has altered that
/// sequence first. This alters each to be as it is, and so keeps others from it meanwhile. `{anywhere}` says
/// whether that goes for the schemas outside the search path too.
const ISOLATE_SEQUENCES: &str = "DO $$ DECLARE s record; BEGIN
    FOR s IN SELECT * FROM pg_sequences
        WHERE pg_has_role(sequenceowner, 'USAGE') AND has_schema_privilege(schemaname, 'USAGE')
            AND ({anywhere} OR schemaname = ANY (current_schemas(false)))
    LOOP
        EXECUTE format('ALTER SEQUENCE %I.%I INCREMENT BY %s', s.schemaname, s.sequencename, s.increment_by);
    END LOOP;
END $$";

/// Finds a sequence that the role may set but not alter, so that no rollback would put it back.
const UNPROTECTED_SEQUENCE: &str = "SELECT seqrelid::regclass::text
    FROM pg_sequence JOIN pg_class ON pg_class.oid = seqrelid
    WHERE NOT pg_has_role(relowner, 'USAGE') AND has_sequence_privilege(seqrelid, 'UPDATE') LIMIT 1";

/// What a rehearsal found.
#[derive(Default)]
pub(crate) struct Rehearsal {
    /// The statements that the migrations which were tried would break.
    pub(crate) broken: Vec<BrokenStatement>,
    /// The migrations that could not be tried, and why the first of them could not.
    pub(crate) untried: Option<(Vec<Migration>, String)>,
    /// Whether the others were tried on the schema alone, so that the rows may still make them fail.
    pub(crate) lacked_rows: bool,
}

/// How far one run of the migrations got.
enum Run {
    Ended { broken: Vec<BrokenStatement>, lacked_rows: bool },
    Stopped { at: usize, reason: String },
}

impl Migrator<'_> {
    /// Fails if a migration does, for a reason that would hold outside a rehearsal too.
    pub(in crate::store::database) async fn rehearse(
        &self,
        statements: &[KnownStatement],
    ) -> Result<Rehearsal, MigrationError> {
        let pending = self.pending().await?;
        let mut rehearsal = Rehearsal::default();
        let mut count = pending.len();
        while count > 0 {
            match self.run_once(&pending[..count], statements).await? {
                Run::Ended { broken, lacked_rows } => {
                    return Ok(Rehearsal { broken, lacked_rows, ..rehearsal });
                }
                // Those before it are run again by themselves, since the transaction is lost.
                Run::Stopped { at, reason } => {
                    let untried =
                        pending[at..].iter().map(|p| p.migration(MigrationState::Pending));
                    rehearsal.untried = Some((untried.collect(), reason));
                    count = at;
                }
            }
        }
        Ok(rehearsal)
    }

    async fn run_once(
        &self,
        group: &[Pending],
        statements: &[KnownStatement],
    ) -> Result<Run, MigrationError> {
        let stopped = |at, reason: &dyn ToString| Run::Stopped { at, reason: reason.to_string() };
        let copy = match self.backend.driver.scratch_copy().await {
            Ok(copy) => copy,
            Err(fault) => {
                return Ok(stopped(0, &format!("the database cannot be copied: {fault}")));
            }
        };
        let lacks_rows = copy.as_ref().is_some_and(|copy| !copy.has_rows);
        let copy = copy.map(|copy| Backend::with_driver(self.database, copy.driver));
        let time = if copy.is_some() { TIME_ON_A_COPY } else { TIME_ON_THE_ORIGINAL };
        let backend = copy.as_ref().unwrap_or(self.backend);
        let to_error = MigrationError::on(backend);

        let beginning = async {
            let mut session = Session::open(backend).await?;
            let working = session.working(statements).await?;
            session.begin(true).await.map(|()| (session, working))
        };
        let Ok(begun) = timeout_at(Instant::now() + TIME_TO_BEGIN, beginning).await else {
            return Ok(stopped(0, &"the database is busy"));
        };
        let (mut session, working) = begun.map_err(&to_error)?;

        let deadline = Instant::now() + time;
        let too_slow = format!("it takes more than {time:?}");
        for (at, pending) in group.iter().enumerate() {
            if backend.dialect() == Dialect::Postgres
                && pending.script.may_set_sequences()
                && let found = session.query(UNPROTECTED_SEQUENCE, Vec::new()).await
                && let [Value::Text(name)] = &found.map_err(&to_error)?.concat()[..]
            {
                return Ok(stopped(
                    at,
                    &format!("it could set {name}, a sequence of another role, for good"),
                ));
            }
            let running = async {
                if backend.dialect() == Dialect::Postgres {
                    session.run(LOCK_TIMEOUT).await.map_err(&to_error)?;
                    if pending.script.may_use_sequences() {
                        // A number that is drawn leaves only a gap, but one that is set can be given out twice.
                        let anywhere = pending.script.may_set_sequences().to_string();
                        session
                            .run(&ISOLATE_SEQUENCES.replace("{anywhere}", &anywhere))
                            .await
                            .map_err(&to_error)?;
                    }
                }
                self.run_among_others(&mut session, pending).await
            };
            match timeout_at(deadline, running).await {
                Ok(Ok(_)) => {}
                Err(_) => return Ok(stopped(at, &too_slow)),
                Ok(Err(MigrationError::Blocked(_))) => {
                    return Ok(stopped(at, &"it needs a lock that another session holds"));
                }
                Ok(Err(MigrationError::NeedsCommit(_))) if at > 0 => {
                    return Ok(stopped(at, &"it needs the one before it to be committed"));
                }
                Ok(Err(MigrationError::Failed(error))) if lacks_rows => {
                    return Ok(stopped(at, &format!("on a copy without the rows, {error}")));
                }
                Ok(Err(error)) => return Err(error),
            }
        }
        match timeout_at(Instant::now() + time, session.broken(&working)).await {
            Ok(broken) => {
                Ok(Run::Ended { broken: broken.map_err(&to_error)?, lacked_rows: lacks_rows })
            }
            Err(_) => Ok(stopped(0, &"checking the statements takes too long")),
        }
    }
}
