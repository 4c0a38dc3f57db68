//! The ledger: the table `wrack_migrations`, which records the migrations that are applied.
//!
//! A migration may drop the table, move it, or bring its own copy, as a dump does. So the ledger is read
//! before each file runs, and afterwards restored to where it was, with all of its rows.

use std::collections::BTreeMap;

use super::session::Session;
use crate::store::database::{Dialect, Fault, Kind, Value};

const COLUMNS: &str = "(
    number BIGINT PRIMARY KEY,
    name TEXT NOT NULL,
    checksum TEXT NOT NULL,
    applied_at TIMESTAMPTZ NOT NULL DEFAULT CURRENT_TIMESTAMP
)";

/// The ledger's row for one applied migration.
#[derive(Clone)]
pub(super) struct Entry {
    pub(super) name: String,
    pub(super) checksum: String,
    /// `None` for an entry that has not been written yet.
    pub(super) applied_at: Option<String>,
}

pub(super) type Entries = BTreeMap<i64, Entry>;

/// The ledger's location and rows, as they were before a file ran.
#[derive(Default)]
pub(super) struct Ledger {
    /// The quoted name of the ledger's schema. It is `None` on SQLite, and while no schema on PostgreSQL's
    /// search path exists.
    pub(super) schema: Option<String>,
    /// The table's id, if the table exists.
    pub(super) id: Option<i64>,
    pub(super) entries: Entries,
}

pub(super) async fn read_entries(
    session: &mut Session<'_>,
    schema: &str,
) -> Result<Entries, Fault> {
    use Value::{Integer, Text};
    let sql = format!(
        "SELECT number, name, checksum, CAST(applied_at AS TEXT) FROM {schema}.wrack_migrations"
    );
    let entry = |row: Vec<Value>| match <[Value; 4]>::try_from(row) {
        Ok([Integer(number), Text(name), Text(checksum), time]) => {
            let applied_at = if let Text(time) = time { Some(time) } else { None };
            Ok((number, Entry { name, checksum, applied_at }))
        }
        _ => Err(Kind::Invalid.because("the table wrack_migrations has a malformed row")),
    };
    session.query(&sql, Vec::new()).await?.into_iter().map(entry).collect()
}

/// The id of the ledger in a schema, if it has one.
pub(super) async fn find(session: &mut Session<'_>, schema: &str) -> Result<Option<i64>, Fault> {
    let rows = match session.backend.dialect() {
        Dialect::Sqlite => {
            let sql = "SELECT 0 FROM main.sqlite_schema WHERE name = 'wrack_migrations'";
            session.query(sql, Vec::new()).await?
        }
        Dialect::Postgres => {
            let name = Value::Text(format!("{schema}.wrack_migrations"));
            session.query("SELECT to_regclass(?)::oid::bigint", vec![name]).await?
        }
    };
    Ok(if let [Value::Integer(id)] = rows.concat()[..] { Some(id) } else { None })
}

impl Ledger {
    /// Records a migration that has just run, or with no `entry`, erases one that has been undone.
    pub(super) async fn update(
        mut self,
        session: &mut Session<'_>,
        number: i64,
        entry: Option<Entry>,
    ) -> Result<(), Fault> {
        let schema = self.ensure_table(session).await?;
        let table = format!("{schema}.wrack_migrations");
        session
            .query(&format!("DELETE FROM {table} WHERE number = ?"), vec![number.into()])
            .await?;
        self.entries.remove(&number);
        if let Some(entry) = entry {
            self.entries.insert(number, entry);
        }
        self.write_missing(session, &schema).await
    }

    /// Empties the table, for seeds that are a dump and so have rows for it.
    pub(super) async fn empty(&self, session: &mut Session<'_>) -> Result<(), Fault> {
        if self.id.is_some() {
            let schema = self.ensure_table(session).await?;
            session.run(&format!("DELETE FROM {schema}.wrack_migrations")).await?;
        }
        Ok(())
    }

    /// Restores the rows that the seeds removed, as seeds do that start by emptying every table.
    pub(super) async fn restore(self, session: &mut Session<'_>) -> Result<(), Fault> {
        if self.id.is_none() {
            return Ok(());
        }
        let schema = self.ensure_table(session).await?;
        self.write_missing(session, &schema).await
    }

    async fn write_missing(mut self, session: &mut Session<'_>, schema: &str) -> Result<(), Fault> {
        let table = format!("{schema}.wrack_migrations");
        let written = read_entries(session, schema).await?;
        self.entries.retain(|number, _| !written.contains_key(number));
        let sql = format!(
            "INSERT INTO {table} (number, name, checksum, applied_at) \
             VALUES (?, ?, ?, coalesce(?, CURRENT_TIMESTAMP))"
        );
        for (number, Entry { name, checksum, applied_at }) in self.entries {
            let time = applied_at.as_deref().into();
            let row = vec![number.into(), Value::Text(name), Value::Text(checksum), time];
            session.query(&sql, row).await?;
        }
        Ok(())
    }

    /// Makes sure that the table exists in its schema, and returns that schema.
    async fn ensure_table(&self, session: &mut Session<'_>) -> Result<String, Fault> {
        let schema = match session.backend.dialect() {
            Dialect::Sqlite => "main".into(),
            Dialect::Postgres => self.prepare_schema(session).await?,
        };
        match find(session, &schema).await? {
            None => {
                session.run(&format!("CREATE TABLE {schema}.wrack_migrations {COLUMNS}")).await?
            }
            // The file created this table, so its rows describe another database.
            id if id != self.id => {
                session.run(&format!("DELETE FROM {schema}.wrack_migrations")).await?;
            }
            Some(_) => {}
        }
        Ok(schema)
    }

    /// Makes the ledger's schema if that has gone, and drops the table if it has been moved.
    async fn prepare_schema(&self, session: &mut Session<'_>) -> Result<String, Fault> {
        let sql = "SELECT schema, to_regnamespace(schema) IS NOT NULL, (
                SELECT oid::regclass::text FROM pg_class WHERE oid::bigint = ?2::bigint
                AND oid IS DISTINCT FROM to_regclass(schema || '.wrack_migrations'))
            FROM coalesce(?1::text, quote_ident(current_schema())) AS schema";
        let row = session.query(sql, vec![self.schema.as_deref().into(), self.id.into()]).await?;
        let [Value::Text(schema), Value::Boolean(exists), moved] = &row.concat()[..] else {
            return Err(Kind::Invalid.because(
                "no schema of the search path exists, so wrack_migrations has nowhere to go",
            ));
        };
        if !exists {
            session.run(&format!("CREATE SCHEMA {schema}")).await?;
        }
        if let Value::Text(table) = moved {
            session.run(&format!("DROP TABLE {table}")).await?;
        }
        Ok(schema.clone())
    }
}
