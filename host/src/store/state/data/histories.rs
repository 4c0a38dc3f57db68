//! The histories of handlers and apps. Each change is one transaction, with the contents that it brings.

use std::collections::BTreeMap;

use super::{StateDatabase, columns, contents, malformed, now};
use crate::store::database::{Fault, Transaction, Value};
use crate::store::state::{Batch, Deployable, History};

/// A history, with its owner's name and its revision.
pub(crate) type Revised = (String, i64, History);

fn table(kind: Deployable) -> &'static str {
    match kind {
        Deployable::Handler => "wrack_handlers",
        Deployable::App => "wrack_apps",
    }
}

fn select(kind: Deployable, condition: &str) -> String {
    format!("SELECT name, revision, history FROM {} WHERE {condition}", table(kind))
}

fn parse_row(row: Vec<Value>) -> Result<Revised, Fault> {
    let [Value::Text(name), Value::Integer(revision), Value::Text(json)] = columns(row)? else {
        return Err(malformed());
    };
    Ok((name, revision, serde_json::from_str(&json).map_err(|_| malformed())?))
}

/// The revision and history in the one row of a name. With no row, that is 0 and an empty history.
fn single_history(mut rows: Vec<Vec<Value>>) -> Result<(i64, History), Fault> {
    let Some(row) = rows.pop() else { return Ok((0, History::default())) };
    let (_, revision, history) = parse_row(row)?;
    Ok((revision, history))
}

impl StateDatabase {
    /// The histories that have changed since a revision. Revisions of one kind are committed in order, so a
    /// reader that remembers the last one misses none.
    pub(crate) async fn histories_after(
        &self,
        kind: Deployable,
        revision: i64,
    ) -> Result<Vec<Revised>, Fault> {
        let rows = self.read(&select(kind, "revision > ?"), vec![revision.into()]).await?;
        rows.into_iter().map(parse_row).collect()
    }

    pub(crate) async fn histories(
        &self,
        kind: Deployable,
    ) -> Result<BTreeMap<String, History>, Fault> {
        let all = self.histories_after(kind, 0).await?;
        Ok(all.into_iter().map(|(name, _, history)| (name, history)).collect())
    }

    pub(crate) async fn history(&self, kind: Deployable, name: &str) -> Result<History, Fault> {
        Ok(single_history(self.read(&select(kind, "name = ?"), vec![name.into()]).await?)?.1)
    }

    pub(crate) async fn revision(&self, kind: Deployable, name: &str) -> Result<i64, Fault> {
        Ok(single_history(self.read(&select(kind, "name = ?"), vec![name.into()]).await?)?.0)
    }

    pub(crate) async fn save(&self, batch: Batch) -> Result<bool, Fault> {
        self.maintain_ballast().await;
        let mut transaction = self.begin().await?;
        let revision = next_revision(&mut transaction).await?;
        let find = select(batch.kind, "name = ?");
        let write = format!(
            "INSERT INTO {} VALUES (?, ?, ?)
             ON CONFLICT (name) DO UPDATE SET revision = excluded.revision, history = excluded.history",
            table(batch.kind)
        );
        for (name, (read, new)) in &batch.histories {
            let rows = transaction.query(&find, vec![(**name).into()], usize::MAX).await?;
            if single_history(rows.unpack())?.1 != *read {
                return Ok(false);
            }
            let json = serde_json::to_string(new).expect("a history is plain data");
            let row = vec![(**name).into(), revision.into(), Value::Text(json)];
            transaction.query(&write, row, 0).await?;
        }
        contents::save(&mut transaction, batch).await?;
        if self.is_shared() {
            transaction.run("NOTIFY wrack, 'handlers'").await?;
        }
        transaction.commit().await.map(|()| true)
    }
}

/// Takes the lock on all histories, and returns the revision for this change. A revision is at least
/// the current time, so revisions keep rising even after a backup is restored.
pub(super) async fn next_revision(transaction: &mut Transaction) -> Result<i64, Fault> {
    transaction.lock("wrack:handlers").await?;
    let sql = "SELECT max(revision) FROM (
        SELECT revision FROM wrack_handlers UNION ALL SELECT revision FROM wrack_apps) AS revisions";
    Ok(match transaction.query(sql, Vec::new(), usize::MAX).await?.unpack().concat()[..] {
        [Value::Integer(last)] => now().max(last + 1),
        _ => now(),
    })
}
