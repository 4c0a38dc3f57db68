//! One limit for all the memories and tables of an instance, within the host's budget.

use std::sync::Arc;

use wasmtime::{ResourceLimiter, Result};

use crate::limits::budget::{Account, Claim};

pub(super) struct MemoryLimit {
    left: usize,
    /// What was left after the instance's first request.
    left_at_first: Option<usize>,
    left_at_begin: usize,
    /// The most that it has grown by in one request.
    most_taken: usize,
    /// The instance's claim on the host's budget. A trial instance has none, so that a host that is
    /// short of memory can still deploy the version that fixes the shortage.
    claim: Option<Claim>,
    /// Why the guest was last refused memory, which explains a trap that follows.
    pub(super) shortage: Option<MemoryShortage>,
}

/// Which limit a refused allocation ran into.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum MemoryShortage {
    InstanceLimit,
    HostBudget,
}

impl MemoryLimit {
    pub(super) fn new(bytes: usize, account: Option<&Arc<Account>>) -> Self {
        Self {
            left: bytes,
            left_at_first: None,
            left_at_begin: bytes,
            most_taken: 0,
            claim: account.map(Claim::new),
            shortage: None,
        }
    }

    pub(super) fn begin_request(&mut self) {
        self.shortage = None;
        self.left_at_begin = self.left;
    }

    /// Called after each request of a reused instance. Returns whether there is no room for the most that a request has
    /// taken, or later requests have used up half of what the first one left. Both happen to a guest that leaks.
    pub(super) fn is_worn(&mut self) -> bool {
        self.most_taken = self.most_taken.max(self.left_at_begin - self.left);
        self.left < self.most_taken.max(*self.left_at_first.get_or_insert(self.left) / 2)
    }

    /// Returns whether a memory or a table may grow. A refusal does not trap, so that a guest that can
    /// do without the memory may carry on.
    fn grow(&mut self, from: usize, to: usize, maximum: Option<usize>, unit: usize) -> bool {
        // The engine would refuse this itself, but only after the bytes had been charged here.
        if maximum.is_some_and(|maximum| to > maximum) {
            return false;
        }
        let bytes = to.saturating_sub(from).saturating_mul(unit);
        if bytes > self.left {
            self.shortage = Some(MemoryShortage::InstanceLimit);
        } else if self.claim.as_mut().is_some_and(|claim| claim.grow(bytes).is_err()) {
            self.shortage = Some(MemoryShortage::HostBudget);
        } else {
            self.left -= bytes;
            return true;
        }
        false
    }
}

impl ResourceLimiter for MemoryLimit {
    fn memory_growing(&mut self, from: usize, to: usize, maximum: Option<usize>) -> Result<bool> {
        Ok(self.grow(from, to, maximum, 1))
    }

    fn table_growing(&mut self, from: usize, to: usize, maximum: Option<usize>) -> Result<bool> {
        Ok(self.grow(from, to, maximum, size_of::<usize>()))
    }
}
