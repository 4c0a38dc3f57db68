//! Finds the statements of a running version that a new schema would break.

use std::fmt;

use super::session::Session;
use super::{MigrationError, Migrator};
use crate::error::printable::Printable;
use crate::store::database::{Dialect, Fault, Kind, Value};

/// A statement that a handler has run.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct KnownStatement {
    pub(crate) sql: String,
    /// A letter for the type of each parameter, since PostgreSQL checks a statement against those too.
    pub(crate) parameters: String,
}

impl KnownStatement {
    pub(crate) fn new(sql: &str, parameters: &[Value]) -> Self {
        let letter = |value: &Value| match value {
            Value::Boolean(_) => 'b',
            Value::Integer(number) if i32::try_from(*number).is_ok() => 'i',
            Value::Integer(_) => 'l',
            Value::Real(_) => 'r',
            Value::Blob(_) => 'x',
            Value::Timestamp(_) => 't',
            Value::Null | Value::Text(_) | Value::Json(_) => 's',
        };
        Self { sql: sql.into(), parameters: parameters.iter().map(letter).collect() }
    }

    /// Values of the types that the statement was run with.
    fn samples(&self) -> Vec<Value> {
        let sample = |letter| match letter {
            'b' => Value::Boolean(false),
            'i' => Value::Integer(0),
            'l' => Value::Integer(i64::MAX),
            'r' => Value::Real(0.0),
            'x' => Value::Blob(Vec::new()),
            't' => Value::Timestamp(0),
            _ => Value::Null,
        };
        self.parameters.chars().map(sample).collect()
    }
}

/// A statement that the database refuses, and its reason.
#[derive(Clone, Debug)]
pub(crate) struct BrokenStatement {
    sql: String,
    reason: String,
}

impl fmt::Display for BrokenStatement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sql = self.sql.split_whitespace().collect::<Vec<_>>().join(" ");
        write!(f, "`{}` ({})", Printable(format!("{sql:.300}")), Printable(&self.reason))
    }
}

impl Migrator<'_> {
    /// Those of the statements that the schema does not allow now.
    pub(in crate::store::database) async fn refused(
        &self,
        statements: &[KnownStatement],
    ) -> Result<Vec<BrokenStatement>, MigrationError> {
        let checking = async {
            let mut session = Session::open(self.backend).await?;
            session.lease.begin(true).await?;
            session.broken(statements).await
        };
        checking.await.map_err(MigrationError::on(self.backend))
    }
}

impl Session<'_> {
    /// Those of the statements that the schema allows now. No transaction may be open.
    pub(super) async fn working(
        &mut self,
        statements: &[KnownStatement],
    ) -> Result<Vec<KnownStatement>, Fault> {
        let mut working = Vec::new();
        for statement in statements {
            if self.refusal(statement).await?.is_none() {
                working.push(statement.clone());
            }
        }
        Ok(working)
    }

    /// Those of the statements that the schema does not allow, as the open transaction has it.
    pub(super) async fn broken(
        &mut self,
        statements: &[KnownStatement],
    ) -> Result<Vec<BrokenStatement>, Fault> {
        // On PostgreSQL, a statement that is refused would otherwise end the transaction.
        let needs_savepoint = self.backend.dialect() == Dialect::Postgres && !statements.is_empty();
        if needs_savepoint {
            self.run("SAVEPOINT checking").await?;
        }
        let mut broken = Vec::new();
        for statement in statements {
            if let Some(reason) = self.refusal(statement).await? {
                broken.push(BrokenStatement { sql: statement.sql.clone(), reason });
                if needs_savepoint {
                    self.run("ROLLBACK TO checking").await?;
                }
            }
        }
        Ok(broken)
    }

    /// Why the database will not prepare a statement, if it will not.
    async fn refusal(&mut self, known: &KnownStatement) -> Result<Option<String>, Fault> {
        let parameters = known.samples();
        // A statement that was run on the other engine may not even parse.
        let statement = match self.backend.statement(&known.sql, parameters.len()) {
            Ok(statement) => statement,
            Err(fault) => return Ok(Some(fault.message)),
        };
        match self.lease.prepare(statement, parameters).await {
            Ok(()) => Ok(None),
            Err(fault) if matches!(fault.kind, Kind::Unavailable | Kind::Contention) => Err(fault),
            Err(fault) => Ok(Some(fault.message)),
        }
    }
}
