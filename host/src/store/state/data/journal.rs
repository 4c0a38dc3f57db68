//! The stored failures and recordings. None of them goes into a backup.

use std::collections::BTreeMap;

use super::{StateDatabase, columns, malformed};
use crate::store::database::{Fault, Transaction, Value};

/// The number of each is stored.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum JournalKind {
    Failure = 0,
    /// A recording of a request that did not fail.
    Sample = 1,
}

/// One request to one handler.
pub(crate) struct JournalEntry {
    pub(crate) request_id: String,
    /// Empty for a failure that reached no handler or app.
    pub(crate) handler: String,
    pub(crate) time: i64,
    /// What kind of request it is among its owner's, and how much of their allowance it takes.
    pub(crate) place: Vec<u32>,
    pub(crate) weight: usize,
    /// Empty for a sample.
    pub(crate) cause: String,
    /// What a list shows of it, as JSON.
    pub(crate) report: String,
    pub(crate) recording: Option<Vec<u8>>,
}

impl JournalEntry {
    pub(crate) fn size(&self) -> usize {
        self.report.len() + self.recording.as_ref().map_or(0, Vec::len)
    }
}

/// How many requests have failed with one cause, and when the first did.
#[derive(Clone, Copy)]
pub(crate) struct CauseTally {
    pub(crate) count: i64,
    pub(crate) first_seen: i64,
}

/// Which entries to read. The default is all of them, without their recordings.
#[derive(Clone, Copy, Default)]
pub(crate) struct JournalQuery<'a> {
    pub(crate) kind: Option<JournalKind>,
    /// An app or a handler.
    pub(crate) owner: Option<&'a str>,
    pub(crate) request_id: Option<&'a str>,
    pub(crate) only_recorded: bool,
    pub(crate) with_recordings: bool,
}

/// A transaction on the entries of one kind and owner, which no other host changes meanwhile.
pub(crate) struct JournalEdit {
    transaction: Transaction,
    owner: Value,
    kind: Value,
}

/// The request's id and the handler, which together name an entry.
type Key = [Value; 2];

impl StateDatabase {
    pub(crate) async fn edit_journal(
        &self,
        kind: JournalKind,
        owner: &str,
    ) -> Result<JournalEdit, Fault> {
        let mut transaction = self.begin().await?;
        transaction.lock(&format!("wrack:journal:{owner}")).await?;
        Ok(JournalEdit { transaction, owner: owner.into(), kind: (kind as i64).into() })
    }

    /// The entries from the time `since` on, in no order. Their places and weights are left out.
    pub(crate) async fn journal(
        &self,
        query: JournalQuery<'_>,
        since: i64,
    ) -> Result<Vec<JournalEntry>, Fault> {
        let recording = if query.with_recordings { "recording" } else { "NULL" };
        let mut sql = format!(
            "SELECT request_id, handler, time, cause, report, {recording} FROM wrack_journal WHERE time >= ?"
        );
        let mut parameters = vec![since.into()];
        let conditions = [
            ("kind", query.kind.map(|kind| Value::from(kind as i64))),
            ("owner", query.owner.map(Value::from)),
            ("request_id", query.request_id.map(Value::from)),
        ];
        for (column, wanted) in conditions {
            if let Some(wanted) = wanted {
                sql += &format!(" AND {column} = ?");
                parameters.push(wanted);
            }
        }
        if query.only_recorded {
            sql += " AND recording IS NOT NULL";
        }
        let entry = |row| match columns(row)? {
            [
                Value::Text(request_id),
                Value::Text(handler),
                Value::Integer(time),
                Value::Text(cause),
                Value::Text(report),
                recording,
            ] => {
                let recording = if let Value::Blob(bytes) = recording { Some(bytes) } else { None };
                let place = Vec::new();
                Ok(JournalEntry {
                    request_id,
                    handler,
                    time,
                    place,
                    weight: 1,
                    cause,
                    report,
                    recording,
                })
            }
            _ => Err(malformed()),
        };
        self.read(&sql, parameters).await?.into_iter().map(entry).collect()
    }

    /// The counts of one owner's causes or of all, by owner and cause.
    pub(crate) async fn cause_tallies(
        &self,
        owner: Option<&str>,
    ) -> Result<Vec<((String, String), CauseTally)>, Fault> {
        let (filter, parameters) = of_owner(owner);
        let sql =
            format!("SELECT owner, cause, count, first_seen FROM wrack_causes WHERE {filter}");
        let tally = |row| match columns(row)? {
            [
                Value::Text(owner),
                Value::Text(cause),
                Value::Integer(count),
                Value::Integer(first_seen),
            ] => Ok(((owner, cause), CauseTally { count, first_seen })),
            _ => Err(malformed()),
        };
        self.read(&sql, parameters).await?.into_iter().map(tally).collect()
    }

    pub(crate) async fn clear_journal(&self, owner: Option<&str>) -> Result<(), Fault> {
        let (filter, parameters) = of_owner(owner);
        let mut transaction = self.begin().await?;
        for table in ["wrack_journal", "wrack_causes"] {
            transaction
                .query(&format!("DELETE FROM {table} WHERE {filter}"), parameters.clone(), 0)
                .await?;
        }
        transaction.commit().await
    }

    /// Deletes the entries from before a time.
    pub(crate) async fn expire_journal(&self, before: i64) -> Result<(), Fault> {
        // Most times there is none, and a read then takes no lock.
        let expired = "FROM wrack_journal WHERE time < ?";
        if !self.read(&format!("SELECT 1 {expired} LIMIT 1"), vec![before.into()]).await?.is_empty()
        {
            self.write(&format!("DELETE {expired}"), vec![before.into()]).await?;
            self.write(&delete_unused_causes("TRUE"), Vec::new()).await?;
        }
        Ok(())
    }
}

/// A condition on `owner`, and its parameters.
fn of_owner(owner: Option<&str>) -> (&'static str, Vec<Value>) {
    owner.map_or(("TRUE", Vec::new()), |owner| ("owner = ?1", vec![owner.into()]))
}

/// The statement that deletes the counts of causes that no kept failure has.
fn delete_unused_causes(filter: &str) -> String {
    format!(
        "DELETE FROM wrack_causes WHERE {filter}
         AND (owner, cause) NOT IN (SELECT owner, cause FROM wrack_journal WHERE {filter} AND kind = 0)"
    )
}

impl JournalEdit {
    pub(crate) async fn add(&mut self, entry: &JournalEntry) -> Result<(), Fault> {
        let place: Vec<_> = entry.place.iter().flat_map(|key| key.to_be_bytes()).collect();
        let row = vec![
            (*entry.request_id).into(),
            (*entry.handler).into(),
            self.owner.clone(),
            self.kind.clone(),
            entry.time.into(),
            place.into(),
            (entry.weight as i64).into(),
            (*entry.cause).into(),
            (*entry.report).into(),
            entry.recording.clone().into(),
        ];
        let sql = "INSERT INTO wrack_journal VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING";
        self.transaction.query(sql, row, 0).await.map(drop)
    }

    /// The key, place and weight of each entry, the oldest first.
    pub(crate) async fn index(&mut self) -> Result<Vec<(Key, Vec<u32>, usize)>, Fault> {
        let sql = "SELECT request_id, handler, place, weight FROM wrack_journal
            WHERE owner = ? AND kind = ? ORDER BY time";
        let parameters = vec![self.owner.clone(), self.kind.clone()];
        let entry = |row| match columns(row)? {
            [request_id, handler, Value::Blob(place), Value::Integer(weight)] => {
                let place = place.as_chunks().0.iter().copied().map(u32::from_be_bytes).collect();
                Ok(([request_id, handler], place, weight.clamp(1, 1 << 20) as usize))
            }
            _ => Err(malformed()),
        };
        self.transaction
            .query(sql, parameters, usize::MAX)
            .await?
            .unpack()
            .into_iter()
            .map(entry)
            .collect()
    }

    pub(crate) async fn delete(&mut self, key: Key) -> Result<(), Fault> {
        let sql = "DELETE FROM wrack_journal WHERE request_id = ? AND handler = ? AND kind = ?";
        let parameters = key.into_iter().chain([self.kind.clone()]).collect();
        self.transaction.query(sql, parameters, 0).await.map(drop)
    }

    /// Adds to the counts of the causes that have an entry, and commits.
    pub(crate) async fn count_and_commit(
        mut self,
        tallies: &BTreeMap<String, CauseTally>,
    ) -> Result<(), Fault> {
        let sql = "INSERT INTO wrack_causes VALUES (?, ?, ?, ?)
            ON CONFLICT (owner, cause) DO UPDATE SET count = wrack_causes.count + excluded.count";
        for (cause, tally) in tallies {
            let row = vec![
                self.owner.clone(),
                (**cause).into(),
                tally.count.into(),
                tally.first_seen.into(),
            ];
            self.transaction.query(sql, row, 0).await?;
        }
        self.transaction.query(&delete_unused_causes("owner = ?1"), vec![self.owner], 0).await?;
        self.transaction.commit().await
    }
}
