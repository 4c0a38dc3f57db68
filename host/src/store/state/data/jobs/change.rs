//! New jobs, and what a request can do with them.

use std::sync::atomic::{AtomicI64, Ordering};

use crate::system::random;

/// What a job counts for against an app's `storage`, besides its path and its payload.
pub(super) const ROW_BYTES: i64 = 150;

pub(crate) struct NewJob {
    pub(crate) id: String,
    pub(super) path: String,
    pub(super) payload: String,
    /// In milliseconds.
    pub(super) delay: i64,
}

/// What a request can do to its handler's queue.
pub(crate) enum JobChange {
    /// Adds all of the jobs or none. Those that are held do not run until they are released.
    Add {
        jobs: Vec<NewJob>,
        are_held: bool,
        max_backlog: u64,
    },
    Release(Vec<String>),
    Discard(Vec<String>),
}

impl NewJob {
    pub(crate) fn new(path: String, payload: String, delay: i64) -> Self {
        Self { id: next_id(), path, payload, delay }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.path.len() + self.payload.len() + ROW_BYTES as usize
    }
}

/// Twenty hexadecimal digits. One process's ids sort in the order of their making, and so do its jobs.
fn next_id() -> String {
    static LAST: AtomicI64 = AtomicI64::new(0);
    let now = jiff::Timestamp::now().as_microsecond();
    let next = |last: i64| now.max(last + 1);
    let time = next(LAST.update(Ordering::Relaxed, Ordering::Relaxed, next));
    format!("{time:013x}{:07x}", random::number() % (1 << 28))
}

#[cfg(test)]
mod tests {
    #[test]
    fn ids_sort_in_the_order_of_their_making() {
        let ids: Vec<_> = (0..1000).map(|_| super::next_id()).collect();
        assert!(ids.is_sorted_by(|earlier, later| earlier < later));
        assert!(ids.iter().all(|id| id.len() == 20));
    }
}
