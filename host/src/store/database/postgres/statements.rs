//! Prepares statements on a connection, and runs them.
//!
//! When the server prepares a statement, it infers the type of each parameter that is sent as text
//! from the column that it meets. It keeps that type when the column changes, and would go on
//! rounding amounts to `real` on their way into what has become a `numeric` column. So a statement
//! with such a parameter is prepared for each use, in the transaction that then runs it.

use std::num::NonZeroUsize;
use std::pin::pin;

use futures_util::TryStreamExt;
use lru::LruCache;
use tokio_postgres::types::Type;
use tokio_postgres::{Client, RowStream};

use super::handle::ConnectionHandle;
use super::{decode, encode};
use crate::store::database::driver::MAX_CACHED_BYTES;
use crate::store::database::syntax::Statement;
use crate::store::database::{Fault, Kind, Rows, Value};

const CACHED_STATEMENTS: NonZeroUsize = NonZeroUsize::new(128).unwrap();

pub(super) type Prepared = tokio_postgres::Statement;

/// A connection's cache of prepared statements, keyed by each statement's id and its parameters' types.
pub(super) struct Statements(LruCache<(u64, Vec<Type>), Prepared>);

impl Default for Statements {
    fn default() -> Self {
        Self(LruCache::new(CACHED_STATEMENTS))
    }
}

/// Whether the server must infer the type of any of these parameters.
pub(super) fn are_inferred(parameters: &[Value]) -> bool {
    parameters.iter().any(|value| encode::type_of(value) == Type::UNKNOWN)
}

impl Statements {
    /// Prepares a statement, through the cache if `cached` is set. A cached statement fails once after a
    /// change to the columns that it returns.
    pub(super) async fn prepare(
        &mut self,
        client: &Client,
        statement: &Statement,
        parameters: &[Value],
        cached: bool,
    ) -> Result<Prepared, Fault> {
        let key = (statement.id, Vec::from_iter(parameters.iter().map(encode::type_of)));
        if let Some(prepared) = self.0.get(&key)
            && cached
        {
            return Ok(prepared.clone());
        }
        let prepared = client.prepare_typed(&statement.sql, &key.1).await?;
        if !prepared.columns().iter().all(|column| decode::is_readable(column.type_())) {
            return Ok(client.prepare_typed(&as_text(statement, &prepared)?, &key.1).await?);
        }
        if cached && statement.sql.len() <= MAX_CACHED_BYTES {
            self.0.put(key, prepared.clone());
        }
        Ok(prepared)
    }

    pub(super) fn forget(&mut self) {
        self.0.clear();
    }
}

/// Rewrites a statement so that it returns as text each column of a type that the host cannot decode. The
/// client library has no way to ask for only some columns in text.
fn as_text(statement: &Statement, prepared: &Prepared) -> Result<String, Fault> {
    let starts_with = |word: &str| {
        statement.sql.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
    };
    let mut names = Vec::new();
    let mut selected = Vec::new();
    for (index, column) in prepared.columns().iter().enumerate() {
        let name = column.name();
        let kind = column.type_();
        // A `WITH` that writes cannot be inside another.
        if !decode::is_readable(kind) && starts_with("with") && !statement.only_reads {
            return Err(Kind::Invalid.because(format_args!(
                "the column `{name}` has the type {kind}; select it with `::text` or `to_json()`"
            )));
        }
        let own = format!("c{index}");
        let value = match kind.kind() {
            _ if decode::is_readable(kind) => own.clone(),
            tokio_postgres::types::Kind::Array(_) => format!("{own}::text[]"),
            // `format` gives the text that psql shows, which a cast to text does not always do.
            _ => format!("CASE WHEN {own}::text IS NOT NULL THEN format('%s', {own}) END"),
        };
        names.push(own);
        selected.push(format!("{value} AS \"{}\"", name.replace('"', "\"\"")));
    }
    Ok(format!(
        "WITH wrack_rows ({}) AS ({}) SELECT {} FROM wrack_rows",
        names.join(", "),
        statement.sql,
        selected.join(", ")
    ))
}

/// Runs a prepared statement. Fails if the result is over `limit` bytes.
pub(super) async fn fetch(
    handle: &ConnectionHandle,
    statement: &Statement,
    prepared: &Prepared,
    parameters: &[Value],
    limit: usize,
) -> Result<Rows, Fault> {
    let fetching = async {
        let mut stream = pin!(handle.client.query_raw(prepared, parameters).await?);
        let mut rows = Rows::default();
        rows.columns = prepared.columns().iter().map(|column| column.name().into()).collect();
        while let Some(row) = stream.try_next().await? {
            decode::push_row(&mut rows, &row, limit)?;
        }
        if !statement.only_reads {
            rows.changed = RowStream::rows_affected(&stream).unwrap_or(0);
        }
        Ok(rows)
    };
    // On the wire, a value takes at most a few times the size that it counts for against `limit`.
    handle.meter.allow(limit.saturating_mul(4).saturating_add(1 << 20));
    let outcome = fetching.await;
    if handle.meter.allow(usize::MAX) == 0 { Err(Fault::too_large(limit)) } else { outcome }
}
