//! The journal's state in memory, and where it is saved.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::book::Book;
use crate::store::state::{JournalKind, StateDatabase, millis, now};

const MAX_AGE: Duration = Duration::from_secs(7 * 24 * 60 * 60);

pub(crate) struct Journal {
    /// Without one, entries last as long as the process.
    pub(super) store: Option<Arc<StateDatabase>>,
    /// This host's name, if others share the store.
    pub(crate) host: OnceLock<String>,
    /// By kind, and then by the app or handler. Failures that reach neither are under the empty name.
    pub(super) books: [Mutex<HashMap<String, Book>>; 2],
    pub(super) changed: Arc<Notify>,
    /// Held while entries are on their way to the store, so that a reader meets each exactly once.
    pub(super) saving: tokio::sync::Mutex<()>,
}

impl Journal {
    pub(super) fn with_book<T>(
        &self,
        kind: JournalKind,
        owner: &str,
        work: impl FnOnce(&mut Book) -> T,
    ) -> T {
        let mut books = self.books[kind as usize].lock();
        match books.get_mut(owner) {
            Some(book) => work(book),
            None => work(books.entry(owner.into()).or_insert_with(|| Book::new(kind))),
        }
    }

    /// The time of the oldest entry that may be kept.
    pub(super) fn horizon() -> i64 {
        now() - millis(MAX_AGE)
    }

    /// The app of a handler that is named `APP/HANDLER`, and otherwise the handler itself.
    pub(crate) fn owner_of(handler: &str) -> &str {
        handler.split('/').next().unwrap_or_default()
    }
}
