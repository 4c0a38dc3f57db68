//! A queue that keeps jobs until the test runs them.

use std::cell::RefCell;
use std::time::Duration;

use serde_json::Value;

use crate::host::Failure;

/// A job that has been enqueued in this test.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Job {
    /// What `enqueue` returned.
    pub id: String,
    /// Its path, with a slash at the start.
    pub path: String,
    /// Its body.
    pub payload: Value,
    /// How long a host would have waited.
    pub delay: Duration,
}

#[derive(Default)]
struct Queue {
    jobs: Vec<Job>,
    enqueued: u64,
    /// For each transaction that is open, how many jobs there were when it began.
    marks: Vec<usize>,
}

thread_local! {
    static QUEUE: RefCell<Queue> = RefCell::default();
}

/// The jobs that wait in this test, the oldest first. [`Client::run_jobs`](crate::test::Client::run_jobs) runs them.
pub fn jobs() -> Vec<Job> {
    QUEUE.with_borrow(|queue| queue.jobs.clone())
}

pub(crate) fn take_all() -> Vec<Job> {
    QUEUE.with_borrow_mut(|queue| std::mem::take(&mut queue.jobs))
}

pub(crate) fn enqueue(path: &str, payload: &str, delay: u64) -> Result<String, Failure> {
    let payload =
        serde_json::from_str(payload).map_err(|cause| Failure::Invalid(cause.to_string()))?;
    QUEUE.with_borrow_mut(|queue| {
        queue.enqueued += 1;
        let id = format!("{:020x}", queue.enqueued);
        let path = format!("/{}", path.trim_start_matches('/'));
        queue.jobs.push(Job { id: id.clone(), path, payload, delay: Duration::from_millis(delay) });
        Ok(id)
    })
}

#[cfg_attr(not(feature = "test-sql"), expect(dead_code))]
pub(super) fn begin_transaction() {
    QUEUE.with_borrow_mut(|queue| queue.marks.push(queue.jobs.len()));
}

#[cfg_attr(not(feature = "test-sql"), expect(dead_code))]
pub(super) fn end_transaction(is_committed: bool) {
    QUEUE.with_borrow_mut(|queue| {
        if let Some(mark) = queue.marks.pop().filter(|_| !is_committed) {
            queue.jobs.truncate(mark);
        }
    });
}
