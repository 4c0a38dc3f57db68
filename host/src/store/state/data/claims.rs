//! Keeps two processes on one state store from running the same schedule at once.

use std::time::Duration;

use super::{StateDatabase, millis, now};
use crate::store::database::Fault;

/// Claims a run. A stored `due` that is over an hour ahead came from a clock that was wrong, and is
/// overwritten so that it does not block the runs until then.
const CLAIM: &str = "INSERT INTO wrack_schedules AS last VALUES (?1, ?2, ?3)
    ON CONFLICT (name) DO UPDATE SET due = excluded.due, busy_until = excluded.busy_until
    WHERE (last.busy_until <= ?4 AND last.due < excluded.due) OR last.due > ?4 + 3600000";

impl StateDatabase {
    /// Claims the run that is `due` at that time, unless it or another has been claimed. The claim
    /// lapses after `longest`, in case this process dies.
    pub(crate) async fn claim(
        &self,
        name: &str,
        due: i64,
        longest: Duration,
    ) -> Result<bool, Fault> {
        let claimed_at = now();
        let until = now().saturating_add(millis(longest));
        let parameters = vec![name.into(), due.into(), until.into(), claimed_at.into()];
        Ok(self.write(CLAIM, parameters).await? > 0)
    }

    pub(crate) async fn release(&self, name: &str, due: i64) -> Result<(), Fault> {
        let sql = "UPDATE wrack_schedules SET busy_until = 0 WHERE name = ? AND due = ?";
        self.write(sql, vec![name.into(), due.into()]).await.map(drop)
    }
}
