//! What an operator can do to jobs: run them again now, or drop them.

use super::JobState;
use super::queue::ROWS_AT_ONCE;
use crate::store::database::{Fault, Value};
use crate::store::state::data::{StateDatabase, malformed};

impl StateDatabase {
    /// Makes jobs due now, and gives those that have failed all their attempts again. It leaves out any that is
    /// running, and returns how many it has changed.
    pub(crate) async fn retry_jobs(&self, handler: &str, ids: &[&str]) -> Result<usize, Fault> {
        let hasten = "UPDATE wrack_jobs SET due = {now} WHERE id IN ({ids}) AND {own} AND state = {waiting} RETURNING id";
        let revive = "UPDATE wrack_jobs SET state = {waiting}, due = {now}, attempts = 0
            WHERE id IN ({ids}) AND {own} AND state = {failed} RETURNING id";
        let mut queue = self.lock_queue(handler).await?;
        let hastened = queue.for_ids(hasten, ids).await?.len();
        let revived = queue.for_ids(revive, ids).await?.len();
        queue.change.failed -= revived as i64;
        queue.commit().await?;
        self.jobs.note_change();
        Ok(hastened + revived)
    }

    /// Deletes jobs, and returns how many there were.
    pub(crate) async fn drop_jobs(&self, handler: &str, ids: &[&str]) -> Result<usize, Fault> {
        let mut queue = self.lock_queue(handler).await?;
        let count = queue.delete(ids).await?;
        queue.commit().await.map(|()| count)
    }

    /// The ids of some jobs that had failed by the time `until`.
    pub(crate) async fn failed_jobs(
        &self,
        handler: &str,
        until: i64,
    ) -> Result<Vec<String>, Fault> {
        let sql = format!(
            "SELECT id FROM wrack_jobs WHERE handler = ? AND state = ? AND due <= ? ORDER BY due, id LIMIT {ROWS_AT_ONCE}"
        );
        let parameters = vec![handler.into(), (JobState::Failed as i64).into(), until.into()];
        let id = |value| if let Value::Text(id) = value { Ok(id) } else { Err(malformed()) };
        self.read(&sql, parameters).await?.into_iter().flatten().map(id).collect()
    }
}
