//! Keeps two processes on one state store from running the same schedule at once.

use std::time::Duration;

use super::{Data, millis, now};
use crate::database::Fault;

const CLAIM: &str = "INSERT INTO schedules VALUES (?1, ?2, ?3)
    ON CONFLICT (name) DO UPDATE SET due = excluded.due, busy_until = excluded.busy_until
    WHERE schedules.busy_until <= ?4 AND schedules.due <> excluded.due";

impl Data {
    /// Claims the run that is `due` at that time, unless it or another has been claimed. The claim
    /// lapses after `longest`, in case this process dies.
    pub(crate) async fn claim(
        &self,
        name: &str,
        due: i64,
        longest: Duration,
    ) -> Result<bool, Fault> {
        let (now, until) = (now(), now().saturating_add(millis(longest)));
        Ok(self.write(CLAIM, vec![name.into(), due.into(), until.into(), now.into()]).await? > 0)
    }

    pub(crate) async fn release(&self, name: &str, due: i64) -> Result<(), Fault> {
        let sql = "UPDATE schedules SET busy_until = 0 WHERE name = ? AND due = ?";
        self.write(sql, vec![name.into(), due.into()]).await.map(drop)
    }
}
