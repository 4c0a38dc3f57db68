//! Takes failures and successes into the journal.

use std::time::SystemTime;

use http::StatusCode;
use serde::{Deserialize, Serialize};

use super::book::Allowance;
use super::state::Journal;
use crate::diagnostics::failed_request::{shown_method, shown_path, without_particulars};
use crate::diagnostics::recording::Recording;
use crate::diagnostics::{FailedRequest, timestamp};
use crate::store::state::{JournalEntry, JournalKind, now};

/// How many of a message's first words sort it among the failures from one place.
const LEADING_WORDS: usize = 10;

/// A recording that a host keeps, as [`Host::recordings`](crate::Host::recordings) lists it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RecordingSummary {
    /// The id of its request.
    pub request_id: String,
    /// When it was made.
    #[serde(with = "timestamp")]
    pub time: SystemTime,
    /// The handler that answered. An app's handler is `APP/HANDLER`.
    pub handler: String,
    /// The number of its version.
    pub version: u64,
    /// The request's method.
    pub method: String,
    /// The request's path, without the query.
    pub path: String,
    /// The answer's status.
    pub status: u16,
}

impl Journal {
    /// Counts a failure, and keeps it unless enough like it are kept. Only then is `record` asked for its
    /// recording, which is returned.
    pub(crate) fn add_failure(
        &self,
        report: &mut FailedRequest,
        record: impl FnOnce() -> Option<Recording>,
    ) -> Option<Recording> {
        let kind = JournalKind::Failure;
        let time = now();
        let handler = report.handler.clone().unwrap_or_default();
        let owner = Self::owner_of(&handler);
        let path = without_particulars(&report.path);
        // A flood may have a different word in each message, which makes each a cause of its own.
        let message = without_particulars(&report.message);
        let mut words = message.split(' ');
        let mut keys = vec![&*handler];
        let origin = report.origin();
        keys.push(&origin);
        keys.extend((0..LEADING_WORDS).map(|_| words.next().unwrap_or_default()));
        keys.extend([&*report.cause, &report.method, &path]);
        let place = place(&keys);
        report.host = self.host.get().cloned();
        let is_admitted = self.with_book(kind, owner, |book| {
            let is_admitted = book.admit(&place);
            book.count(&report.cause, time, is_admitted);
            is_admitted
        });
        let recording = is_admitted.then(record).flatten();
        report.recorded = recording.is_some();
        if is_admitted {
            let entry = JournalEntry {
                request_id: report.request_id.clone(),
                handler: handler.clone(),
                time,
                place,
                weight: 1,
                cause: report.cause.clone(),
                report: serde_json::to_string(report).expect("a report is plain data"),
                recording: recording.as_ref().map(Recording::to_stored),
            };
            self.add(kind, entry);
        }
        self.changed.notify_one();
        recording
    }

    /// Offers a request that has not failed to the sample. `record` is called only if it is taken.
    pub(crate) fn offer_sample(
        &self,
        handler: &str,
        method: &str,
        path: &str,
        status: StatusCode,
        record: impl FnOnce() -> Option<Recording>,
    ) {
        let kind = JournalKind::Sample;
        let path = without_particulars(path);
        let mut segments = path.split('/').skip(1);
        // Clients can make up any number of methods and paths, and get 4xx for them.
        let class = if status.is_client_error() { status.as_str() } else { "" };
        let first = segments.next().unwrap_or_default();
        let shape = format!("{} {}", segments.count(), status.as_str());
        let place = place(&[handler, class, first, method, &shape, &path]);
        if !self.with_book(kind, Self::owner_of(handler), |book| book.admit(&place)) {
            return;
        }
        let Some(recording) = record() else { return };
        let content = &recording.content;
        let summary = RecordingSummary {
            request_id: content.request_id.clone(),
            time: content.time,
            handler: handler.into(),
            version: content.version,
            method: shown_method(method),
            path: shown_path(&content.request.whole_path()),
            status: status.as_u16(),
        };
        let entry = JournalEntry {
            request_id: summary.request_id.clone(),
            handler: handler.into(),
            time: now(),
            place,
            weight: 1,
            cause: String::new(),
            report: serde_json::to_string(&summary).expect("a summary is plain data"),
            recording: Some(recording.to_stored()),
        };
        self.add(kind, entry);
        self.changed.notify_one();
    }

    fn add(&self, kind: JournalKind, mut entry: JournalEntry) {
        entry.weight = Allowance::of(kind).weight(entry.size());
        let owner = Self::owner_of(&entry.handler).to_owned();
        self.with_book(kind, &owner, |book| book.add(entry));
    }
}

fn place(keys: &[&str]) -> Vec<u32> {
    keys.iter().map(|key| crc32fast::hash(key.as_bytes())).collect()
}
