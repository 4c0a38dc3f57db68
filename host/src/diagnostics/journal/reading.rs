//! Reads the journal: what is in the state store, and what has yet to reach it.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::keeping::RecordingSummary;
use super::state::Journal;
use crate::Error;
use crate::diagnostics::FailedRequest;
use crate::diagnostics::recording::Recording;
use crate::store::state::{CauseTally, JournalEntry, JournalKind, JournalQuery};

/// Failures must be visible when the state store hangs, since that may be what causes them.
const STORE_TIMEOUT: Duration = Duration::from_secs(3);

/// The failures that are kept, as [`Host::errors`](crate::Host::errors) gives them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Errors {
    /// Those with one cause are together. The latest cause is first, and so is the latest failure of each.
    pub errors: Vec<FailedRequest>,
    /// Why the list has only what this host has in memory, if the state store could not be read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
}

/// Entries, and the counts of their causes by owner and cause.
#[derive(Default)]
struct Found {
    entries: Vec<Arc<JournalEntry>>,
    tallies: HashMap<(String, String), CauseTally>,
}

impl Journal {
    pub(crate) async fn errors(self: &Arc<Self>, query: JournalQuery<'_>) -> Errors {
        let query = JournalQuery { kind: Some(JournalKind::Failure), ..query };
        let (found, warning) = match timeout(STORE_TIMEOUT, self.find(query)).await {
            Ok(Ok(found)) => (found, None),
            Ok(Err(error)) => (self.in_memory(query), Some(error.to_string())),
            Err(_) => (self.in_memory(query), Some("the state store does not answer".into())),
        };
        let mut errors = Vec::new();
        let mut latest = HashMap::<String, SystemTime>::new();
        for entry in &found.entries {
            let Ok(mut report) = serde_json::from_str::<FailedRequest>(&entry.report) else {
                continue;
            };
            let key = (Self::owner_of(&entry.handler).to_owned(), entry.cause.clone());
            if let Some(tally) = found.tallies.get(&key) {
                report.count = tally.count.unsigned_abs();
                report.first_seen =
                    UNIX_EPOCH + Duration::from_millis(tally.first_seen.unsigned_abs());
            }
            let time = latest.entry(report.cause.clone()).or_insert(report.time);
            *time = report.time.max(*time);
            errors.push(report);
        }
        errors.reverse();
        errors.sort_by_cached_key(|one| {
            (Reverse(latest[&one.cause]), one.cause.clone(), Reverse(one.time))
        });
        let warning =
            warning.map(|why| format!("these are only what this host has in memory: {why}"));
        Errors { errors, warning }
    }

    /// What has a recording, the latest first.
    pub(crate) async fn summaries(
        self: &Arc<Self>,
        owner: Option<&str>,
    ) -> Result<Vec<RecordingSummary>, Error> {
        let query = JournalQuery { owner, only_recorded: true, ..JournalQuery::default() };
        let entries = self.find(query).await?.entries;
        Ok(entries.iter().rev().flat_map(|entry| serde_json::from_str(&entry.report)).collect())
    }

    /// The recording of a request. If a route has passed it to several handlers, this is the last one's.
    pub(crate) async fn recording(
        self: &Arc<Self>,
        request_id: &str,
    ) -> Result<Option<Recording>, Error> {
        let query = JournalQuery {
            request_id: Some(request_id),
            only_recorded: true,
            with_recordings: true,
            ..JournalQuery::default()
        };
        let entries = match timeout(STORE_TIMEOUT, self.find(query)).await {
            Ok(Ok(found)) => found.entries,
            _ if let entries @ [_, ..] = &self.in_memory(query).entries[..] => entries.to_vec(),
            _ => self.find(query).await?.entries,
        };
        let recordings = entries.iter().flat_map(|entry| &entry.recording);
        let recordings: Vec<_> =
            recordings.map(|bytes| Recording::from_stored(bytes)).collect::<Result<_, _>>()?;
        Ok(recordings.into_iter().max_by_key(|one| !matches!(one.content.answer.status, 404 | 405)))
    }

    /// The recorded successes of an app or a handler, the latest first, each as it is stored.
    pub(crate) async fn samples(
        self: &Arc<Self>,
        owner: &str,
    ) -> Result<Vec<Arc<JournalEntry>>, Error> {
        let query = JournalQuery {
            kind: Some(JournalKind::Sample),
            owner: Some(owner),
            with_recordings: true,
            ..JournalQuery::default()
        };
        Ok(self.find(query).await?.entries.into_iter().rev().collect())
    }

    /// The oldest entry is first.
    async fn find(self: &Arc<Self>, query: JournalQuery<'_>) -> Result<Found, Error> {
        // What is shown is then also safe from a crash. If it cannot be saved, it is still in memory.
        let _ = self.save().await;
        let _saving = self.saving.lock().await;
        let mut found = self.in_memory(query);
        let Some(store) = &self.store else { return Ok(found) };
        let stored = store.with_timeout(store.journal(query, Self::horizon())).await?;
        found.entries.splice(..0, stored.into_iter().map(Arc::new));
        found.entries.sort_by_key(|entry| entry.time);
        if query.kind == Some(JournalKind::Failure) {
            for (key, stored) in store.with_timeout(store.cause_tallies(query.owner)).await? {
                let unsaved = found.tallies.get(&key).map_or(0, |tally| tally.count);
                found.tallies.insert(key, CauseTally { count: stored.count + unsaved, ..stored });
            }
        }
        Ok(found)
    }

    fn in_memory(&self, query: JournalQuery<'_>) -> Found {
        let horizon = Self::horizon();
        let is_wanted = |entry: &&Arc<JournalEntry>| {
            entry.time >= horizon
                && query.request_id.is_none_or(|id| id == entry.request_id)
                && (entry.recording.is_some() || !query.only_recorded)
        };
        let mut found = Found::default();
        let kinds = [JournalKind::Failure, JournalKind::Sample].into_iter();
        for kind in kinds.filter(|&kind| query.kind.is_none_or(|wanted| wanted == kind)) {
            let books = self.books[kind as usize].lock();
            for (owner, book) in
                books.iter().filter(|(name, _)| query.owner.is_none_or(|o| o == *name))
            {
                found.entries.extend(book.unsaved.values().filter(is_wanted).cloned());
                let tallies = book.tallies.iter();
                found
                    .tallies
                    .extend(tallies.map(|(cause, tally)| ((owner.clone(), cause.clone()), *tally)));
            }
        }
        found.entries.sort_by_key(|entry| entry.time);
        found
    }
}
