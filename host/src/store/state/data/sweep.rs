//! Deletes expired keys, sessions and messages from time to time.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::{Opened, StateDatabase, messages, now, size_triggers};
use crate::store::database::{Borrower, Dialect, Fault};

/// The least time between two sweeps for what has expired, in milliseconds.
const SWEEP_INTERVAL_MS: i64 = 60_000;

impl StateDatabase {
    /// Deletes what has expired, in the background, if a sweep is due. Reads do not depend on this.
    pub(super) async fn sweep(&self) -> Result<(), Fault> {
        let now = now();
        let is_due = |last: i64| ((now - last).abs() >= SWEEP_INTERVAL_MS).then_some(now);
        if self.last_sweep.fetch_update(Ordering::Relaxed, Ordering::Relaxed, is_due).is_ok() {
            let Opened { pool, has_sizes } = self.opened().await?;
            let pool = Arc::clone(pool);
            let delete =
                |rows, bound: i64| (format!("DELETE FROM {rows} <= ?"), vec![bound.into()]);
            let mut sweeps = vec![
                delete("wrack_kv WHERE expires", now),
                delete("wrack_sessions WHERE expires", now),
            ];
            if pool.dialect() == Dialect::Postgres {
                sweeps.push(delete("wrack_messages WHERE id", messages::oldest_kept()));
                if *has_sizes {
                    sweeps.push((size_triggers::FOLD.into(), Vec::new()));
                }
            }
            tokio::spawn(async move {
                for (sql, parameters) in sweeps {
                    if let Err(fault) = pool.query(&Borrower::host(), &sql, parameters, 0).await {
                        tracing::debug!("cannot delete what has expired: {fault}");
                    }
                }
            });
        }
        Ok(())
    }
}
