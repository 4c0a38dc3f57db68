//! Handlers' histories and their components. Each change is one transaction.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use super::{StateDatabase, columns, malformed, now};
use crate::store::database::{Fault, Transaction, Value};
use crate::store::state::{Batch, History};

const SELECT_HISTORY: &str = "SELECT name, revision, history FROM wrack_handlers WHERE name = ?";

/// A history, with its handler's name and its revision.
pub(crate) type Revised = (String, i64, History);

fn parse_row(row: Vec<Value>) -> Result<Revised, Fault> {
    let [Value::Text(name), Value::Integer(revision), Value::Text(json)] = columns(row)? else {
        return Err(malformed());
    };
    Ok((name, revision, serde_json::from_str(&json).map_err(|_| malformed())?))
}

/// The revision and history from `SELECT_HISTORY`. A handler with no row has revision 0 and an empty
/// history.
fn single_history(mut rows: Vec<Vec<Value>>) -> Result<(i64, History), Fault> {
    let Some(row) = rows.pop() else { return Ok((0, History::default())) };
    let (_, revision, history) = parse_row(row)?;
    Ok((revision, history))
}

impl StateDatabase {
    /// The histories that have changed since a revision. Revisions are committed in order, so a reader
    /// that remembers the last one misses none.
    pub(crate) async fn histories_after(&self, revision: i64) -> Result<Vec<Revised>, Fault> {
        let sql = "SELECT name, revision, history FROM wrack_handlers WHERE revision > ?";
        self.read(sql, vec![revision.into()]).await?.into_iter().map(parse_row).collect()
    }

    pub(crate) async fn histories(&self) -> Result<BTreeMap<String, History>, Fault> {
        let all = self.histories_after(0).await?;
        Ok(all.into_iter().map(|(name, _, history)| (name, history)).collect())
    }

    pub(crate) async fn history(&self, handler: &str) -> Result<History, Fault> {
        Ok(single_history(self.read(SELECT_HISTORY, vec![handler.into()]).await?)?.1)
    }

    pub(crate) async fn revision(&self, handler: &str) -> Result<i64, Fault> {
        Ok(single_history(self.read(SELECT_HISTORY, vec![handler.into()]).await?)?.0)
    }

    pub(crate) async fn component(&self, digest: &str) -> Result<Option<Bytes>, Fault> {
        let mut rows = self
            .read("SELECT content FROM wrack_components WHERE digest = ?", vec![digest.into()])
            .await?;
        Ok(match rows.pop().map(columns).transpose()? {
            Some([Value::Blob(content)]) => Some(content.into()),
            _ => None,
        })
    }

    pub(crate) async fn digests(&self) -> Result<BTreeSet<String>, Fault> {
        let rows = self.read("SELECT digest FROM wrack_components", Vec::new()).await?;
        Ok(rows
            .into_iter()
            .flatten()
            .filter_map(|value| if let Value::Text(digest) = value { Some(digest) } else { None })
            .collect())
    }

    pub(crate) async fn save(&self, batch: Batch) -> Result<bool, Fault> {
        self.maintain_ballast().await;
        let mut transaction = self.begin().await?;
        let revision = next_revision(&mut transaction).await?;
        for (name, (read, _)) in &batch.histories {
            let rows = transaction
                .query(SELECT_HISTORY, vec![(**name).into()], usize::MAX)
                .await?
                .unpack();
            let (_, stored) = single_history(rows)?;
            if stored != *read {
                return Ok(false);
            }
        }

        let mut run = async |sql: &str, parameters| {
            transaction.query(sql, parameters, usize::MAX).await.map(drop)
        };
        for (digest, content) in batch.components {
            // A component that is already there is overwritten, which repairs a damaged copy.
            let sql = "INSERT INTO wrack_components VALUES (?, ?) ON CONFLICT (digest) DO UPDATE SET content = excluded.content";
            run(sql, vec![Value::Text(digest), Value::Blob(content.into())]).await?;
        }
        for (name, (_, history)) in batch.histories {
            let json = serde_json::to_string(&history).expect("a history is plain data");
            let sql = "INSERT INTO wrack_handlers VALUES (?, ?, ?)
                ON CONFLICT (name) DO UPDATE SET revision = excluded.revision, history = excluded.history";
            run(sql, vec![(*name).into(), revision.into(), Value::Text(json)]).await?;
            run("DELETE FROM wrack_uses WHERE handler = ?", vec![(*name).into()]).await?;
            let digests = history.versions.into_iter().map(|version| version.digest);
            for digest in BTreeSet::from_iter(digests) {
                let sql = "INSERT INTO wrack_uses VALUES (?, ?)";
                run(sql, vec![(*name).into(), Value::Text(digest)]).await?;
            }
        }
        let sql =
            "DELETE FROM wrack_components WHERE digest NOT IN (SELECT digest FROM wrack_uses)";
        run(sql, Vec::new()).await?;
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
    let last = transaction
        .query("SELECT max(revision) FROM wrack_handlers", Vec::new(), usize::MAX)
        .await?;
    Ok(if let [Value::Integer(last)] = last.unpack().concat()[..] {
        now().max(last + 1)
    } else {
        now()
    })
}
