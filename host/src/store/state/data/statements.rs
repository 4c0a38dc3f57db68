//! The stored copy of the statements that handlers have run.

use std::collections::BTreeSet;

use sha2::{Digest, Sha256};

use super::{StateDatabase, columns, malformed};
use crate::store::database::{Fault, KnownStatement, Value};

/// How many are kept for each component and database. A handler with more builds them from its data.
pub(crate) const MAX_STATEMENTS: usize = 1000;

const WHERE: &str = "WHERE handler = ?1 AND digest = ?2 AND db = ?3";

impl StateDatabase {
    pub(crate) async fn add_statement(
        &self,
        handler: &str,
        digest: &str,
        database: &str,
        KnownStatement { sql, parameters }: KnownStatement,
    ) -> Result<(), Fault> {
        // The statement itself may be too long for a key of PostgreSQL's.
        let id = format!("{:.32x}", Sha256::digest(&sql));
        let insert = format!(
            "INSERT INTO wrack_statements SELECT ?1, ?2, ?3, ?4, ?5, ?6
             WHERE (SELECT count(*) FROM wrack_statements {WHERE}) < {MAX_STATEMENTS}
             ON CONFLICT DO NOTHING"
        );
        let row = [handler, digest, database, &id, &parameters, &sql].map(Value::from);
        self.write(&insert, row.into()).await.map(drop)
    }

    pub(crate) async fn statements(
        &self,
        handler: &str,
        digest: &str,
        database: &str,
    ) -> Result<BTreeSet<KnownStatement>, Fault> {
        let select = format!("SELECT statement, parameters FROM wrack_statements {WHERE}");
        let statement = |row| match columns(row)? {
            [Value::Text(sql), Value::Text(parameters)] => Ok(KnownStatement { sql, parameters }),
            _ => Err(malformed()),
        };
        let key = [handler, digest, database].map(Value::from);
        self.read(&select, key.into()).await?.into_iter().map(statement).collect()
    }
}
