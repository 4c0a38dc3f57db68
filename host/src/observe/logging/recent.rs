//! The last lines of the log, kept in memory so that they can be read from afar.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::{self, Debug};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use tracing::Event;
use tracing::field::{Field, Visit};

const MAX_LINES: usize = 2000;
const MAX_TEXT_CHARS: usize = 4000;

/// The last 2,000 lines of a log, for the [admin API](crate::AdminBuilder::recent_log). Clones share them.
///
/// A program feeds it from a layer of its `tracing` subscriber:
///
/// ```
/// use tracing_subscriber::layer::{Context, Layer};
///
/// struct Keep(wrack::RecentLog);
///
/// impl<S: tracing::Subscriber> Layer<S> for Keep {
///     fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
///         self.0.record(event);
///     }
/// }
/// ```
#[derive(Clone, Default)]
pub struct RecentLog(Arc<Mutex<VecDeque<Arc<LogLine>>>>);

/// One line of a [`RecentLog`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LogLine {
    /// A later line has a higher id, even after a restart.
    pub id: u64,
    /// When it was logged, as `2026-01-31T12:00:00.250Z`.
    pub time: String,
    /// `error`, `warn`, `info`, `debug` or `trace`.
    pub level: String,
    /// `wrack::guest` for what a guest has printed or logged.
    pub target: String,
    /// Its text.
    pub message: String,
    /// Its tags, such as `handler` and `request_id`.
    pub fields: BTreeMap<String, String>,
}

impl RecentLog {
    /// Adds a line, and drops the oldest if there are too many.
    pub fn record(&self, event: &Event<'_>) {
        let now = SystemTime::now();
        let mut line = LogLine {
            id: now.duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as u64,
            time: humantime::format_rfc3339_millis(now).to_string(),
            level: event.metadata().level().as_str().to_lowercase(),
            target: event.metadata().target().into(),
            message: String::new(),
            fields: BTreeMap::new(),
        };
        event.record(&mut Collector(&mut line));
        let mut lines = self.lock();
        line.id = line.id.max(lines.back().map_or(0, |last| last.id + 1));
        lines.push_back(Arc::new(line));
        if lines.len() > MAX_LINES {
            lines.pop_front();
        }
    }

    /// The lines whose id is above `after`, the oldest first.
    pub fn lines_after(&self, after: u64) -> Vec<LogLine> {
        let lines = self.lock();
        let newer: Vec<_> =
            lines.range(lines.partition_point(|line| line.id <= after)..).cloned().collect();
        drop(lines);
        newer.into_iter().map(Arc::unwrap_or_clone).collect()
    }

    /// The standard library's mutex keeps the builders that hold this safe to unwind past.
    fn lock(&self) -> MutexGuard<'_, VecDeque<Arc<LogLine>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl LogLine {
    /// Whether it is about a handler or an app, or about a handler or a schedule of that app.
    pub fn is_about(&self, name: &str) -> bool {
        let mut tags = ["handler", "app", "schedule"]
            .into_iter()
            .filter_map(|tag| self.fields.get(tag).map(|value| (tag, value)));
        tags.any(|(tag, value)| match value.strip_prefix(name) {
            Some("" | "(shadow)") => tag != "schedule",
            rest => rest.is_some_and(|rest| rest.starts_with('/')),
        })
    }
}

struct Collector<'a>(&'a mut LogLine);

impl Visit for Collector<'_> {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.record_debug(field, &format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        let mut text = format!("{value:?}");
        if let Some((end, _)) = text.char_indices().nth(MAX_TEXT_CHARS) {
            text = format!("{}…", &text[..end]);
        }
        match field.name() {
            "message" => self.0.message = text,
            name => {
                self.0.fields.insert(name.into(), text);
            }
        }
    }
}

/// Two are equal if they share their lines.
impl PartialEq for RecentLog {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for RecentLog {}

impl Debug for RecentLog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RecentLog").finish_non_exhaustive()
    }
}
