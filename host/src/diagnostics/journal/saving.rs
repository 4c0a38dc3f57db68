//! Moves the journal's new entries to the state store, and holds what is there to its bounds.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::book::Allowance;
use super::spread::Spread;
use super::state::Journal;
use crate::Error;
use crate::store::state::{JournalEntry, JournalKind, StateDatabase};
use crate::system::blocking;

/// The pause after each save. One failure is saved at once, and a flood in batches.
const PAUSE: Duration = Duration::from_millis(250);
const RETRY_DELAY: Duration = Duration::from_secs(2);

/// How often what is too old is deleted. Reading does not depend on this.
const EXPIRY_INTERVAL: Duration = Duration::from_secs(10 * 60);

/// The most that one transaction adds, since on SQLite every other write waits for it.
const BATCH_ENTRIES: usize = 100;
const BATCH_BYTES: usize = 4 << 20;

impl Journal {
    pub(crate) fn start(store: Option<Arc<StateDatabase>>) -> Arc<Self> {
        let journal = Arc::new(Self {
            store,
            host: OnceLock::new(),
            books: Default::default(),
            changed: Arc::default(),
            saving: tokio::sync::Mutex::default(),
        });
        tokio::spawn(keep_saving(Arc::downgrade(&journal), Arc::clone(&journal.changed)));
        journal
    }

    /// Saves all that is new. What cannot be saved stays in memory.
    pub(super) async fn save(self: &Arc<Self>) -> Result<(), Error> {
        let journal = Arc::clone(self);
        // A save that is cut off after its commit would count its failures twice.
        blocking::uninterrupted(async move {
            let Some(store) = &journal.store else { return Ok(()) };
            let _saving = journal.saving.lock().await;
            if store.disk.as_ref().is_some_and(|disk| !disk.space().admits_handlers(0)) {
                return Ok(());
            }
            for kind in [JournalKind::Failure, JournalKind::Sample] {
                for (owner, last) in journal.changed_books(kind) {
                    while journal.save_batch(store, kind, &owner, last).await? {}
                }
            }
            Ok(())
        })
        .await
    }

    /// Saves all that is new, unless the store is too slow to wait for before an exit.
    pub(crate) fn flush(self: Arc<Self>) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            let _ = timeout(RETRY_DELAY, self.save()).await;
        })
    }

    /// The owners that have anything to save, each with the number of its newest entry.
    fn changed_books(&self, kind: JournalKind) -> Vec<(String, u64)> {
        let books = self.books[kind as usize].lock();
        let changed = books.iter().filter(|(_, book)| book.unsaved.len() + book.tallies.len() > 0);
        changed
            .map(|(owner, book)| (owner.clone(), book.unsaved.keys().copied().max().unwrap_or(0)))
            .collect()
    }

    /// Saves some of a book's entries up to the number `last`, and returns whether any of those are left.
    async fn save_batch(
        &self,
        store: &StateDatabase,
        kind: JournalKind,
        owner: &str,
        last: u64,
    ) -> Result<bool, Error> {
        let (batch, tallies, has_more) = self.with_book(kind, owner, |book| {
            let mut waiting = book.unsaved.range(..=last).peekable();
            let mut batch: Vec<(u64, Arc<JournalEntry>)> = Vec::new();
            let mut bytes = 0;
            while let Some((&number, entry)) =
                waiting.next_if(|_| batch.len() < BATCH_ENTRIES && bytes < BATCH_BYTES)
            {
                bytes += entry.size();
                batch.push((number, Arc::clone(entry)));
            }
            // The store drops a count whose cause has no entry, so the counts go with the last batch.
            let has_more = waiting.peek().is_some();
            (batch, if has_more { BTreeMap::new() } else { book.tallies.clone() }, has_more)
        });
        let saving = async {
            let mut edit = store.edit_journal(kind, owner).await?;
            for (_, entry) in &batch {
                edit.add(entry).await?;
            }
            let mut spread = Spread::new(Allowance::of(kind).entries);
            for (key, place, weight) in edit.index().await? {
                for dropped in spread.add(&place, key, weight) {
                    edit.delete(dropped).await?;
                }
            }
            edit.count_and_commit(&tallies).await
        };
        store.with_timeout(saving).await?;
        self.with_book(kind, owner, |book| {
            for (number, _) in &batch {
                book.unsaved.remove(number);
            }
            book.settle(&tallies);
        });
        Ok(has_more)
    }

    /// Deletes the failures and recordings of one app or handler, or of all.
    pub(crate) async fn clear(&self, owner: Option<&str>) -> Result<(), Error> {
        let _saving = self.saving.lock().await;
        if let Some(store) = &self.store {
            store.with_timeout(store.clear_journal(owner)).await?;
        }
        for books in &self.books {
            books.lock().retain(|name, _| owner.is_some_and(|owner| owner != name));
        }
        Ok(())
    }

    async fn expire(&self) -> Result<(), Error> {
        let horizon = Self::horizon();
        for books in &self.books {
            for book in books.lock().values_mut() {
                book.expire(horizon);
            }
        }
        match &self.store {
            Some(store) => store.with_timeout(store.expire_journal(horizon)).await,
            None => Ok(()),
        }
    }
}

impl Drop for Journal {
    /// Wakes the task that saves, so that it ends.
    fn drop(&mut self) {
        self.changed.notify_one();
    }
}

async fn keep_saving(journal: Weak<Journal>, changed: Arc<Notify>) {
    let mut last_expiry: Option<Instant> = None;
    let mut is_failing = false;
    loop {
        let Some(journal) = journal.upgrade() else { return };
        let mut outcome = journal.save().await;
        if last_expiry.is_none_or(|last| last.elapsed() >= EXPIRY_INTERVAL) {
            last_expiry = Some(Instant::now());
            outcome = outcome.and(journal.expire().await);
        }
        drop(journal);
        if let Err(error) = &outcome
            && !is_failing
        {
            tracing::warn!("failures and recordings stay in memory for now: {error}");
        }
        is_failing = outcome.is_err();
        sleep(if is_failing { RETRY_DELAY } else { PAUSE }).await;
        if !is_failing {
            let _ = timeout(EXPIRY_INTERVAL, changed.notified()).await;
        }
    }
}
