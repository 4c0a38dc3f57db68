//! What one app has in the state store: its size, and deleting all of it.

use super::{StateDatabase, malformed, now};
use crate::limits::storage::OVER_STORAGE;
use crate::store::database::{Fault, Kind, Transaction, Value};
use crate::store::state::Namespace;
use crate::store::state::namespace::bounds;

impl StateDatabase {
    /// Counts an app's key-value stores, sessions and jobs again.
    pub(crate) async fn measure(&self, namespace: &Namespace) -> Result<(), Fault> {
        // A snapshot would miss a write that has been counted and not yet committed. On SQLite, a transaction waits for it.
        let is_limited = namespace.storage().is_some_and(|storage| storage.limit().is_some());
        let mut transaction =
            if is_limited { self.begin().await? } else { self.pool().await?.snapshot().await? };
        self.measure_in(&mut transaction, namespace).await?;
        transaction.commit().await
    }

    async fn measure_in(
        &self,
        transaction: &mut Transaction,
        namespace: &Namespace,
    ) -> Result<(), Fault> {
        let (Some(app), Some(storage)) = (namespace.app(), namespace.storage()) else {
            return Ok(());
        };
        let sql = format!(
            "SELECT CAST(
                (SELECT coalesce(sum(bytes), 0) FROM ({}) AS counts WHERE store > ? AND store < ?)
                + (SELECT coalesce(sum(bytes), 0) FROM wrack_job_queues WHERE handler > ? AND handler < ?)
                + (SELECT coalesce(sum(octet_length(handle) + octet_length(content)), 0)
                    FROM wrack_sessions WHERE handle > ? AND handle < ? AND expires > ?)
            AS BIGINT)",
            self.counts().await?
        );
        let bounds = [bounds(&format!("app:{app}")), bounds(app), bounds(app)].concat();
        let parameters = bounds.into_iter().map(Value::Text).chain([now().into()]).collect();
        match transaction.query(&sql, parameters, usize::MAX).await?.unpack().concat()[..] {
            [Value::Integer(bytes)] => storage.set_state(bytes.unsigned_abs()),
            _ => return Err(malformed()),
        }
        Ok(())
    }

    /// Counts `growth` against an app's `storage`, or fails if it does not fit.
    pub(super) async fn reserve(
        &self,
        transaction: &mut Transaction,
        namespace: &Namespace,
        growth: u64,
    ) -> Result<(), Fault> {
        let Some(storage) = namespace.storage().filter(|_| growth > 0) else { return Ok(()) };
        if storage.grow_state(growth) {
            return Ok(());
        }
        // The running count misses what has been deleted or has expired.
        self.measure_in(transaction, namespace).await?;
        if storage.grow_state(growth) { Ok(()) } else { Err(Kind::TooLarge.because(OVER_STORAGE)) }
    }

    /// Deletes an app's key-value stores, sessions, jobs and statements, and its schedules' claims.
    pub(crate) async fn erase_app(&self, app: &str) -> Result<(), Fault> {
        let mut transaction = self.begin().await?;
        for (table, column, owner) in [
            ("wrack_kv", "store", &*format!("app:{app}")),
            ("wrack_sessions", "handle", app),
            ("wrack_jobs", "handler", app),
            ("wrack_job_queues", "handler", app),
            ("wrack_statements", "handler", app),
            ("wrack_schedules", "name", app),
        ] {
            let sql = format!("DELETE FROM {table} WHERE {column} > ? AND {column} < ?");
            transaction.query(&sql, bounds(owner).map(Value::Text).into(), 0).await?;
        }
        transaction.commit().await
    }
}
