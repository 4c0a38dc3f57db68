//! One budget for all the memories and tables of an instance.

use wasmtime::{ResourceLimiter, Result};

pub(super) struct MemoryBudget {
    left: usize,
    /// Whether the guest was refused memory, which explains a trap that follows.
    pub(super) exhausted: bool,
}

impl MemoryBudget {
    pub(super) fn new(bytes: usize) -> Self {
        Self { left: bytes, exhausted: false }
    }

    /// A refusal is no trap, so that a guest that can do without the memory may carry on.
    fn grow(&mut self, from: usize, to: usize, maximum: Option<usize>, unit: usize) -> bool {
        // The engine would refuse this itself, after the budget had paid for it.
        if maximum.is_some_and(|maximum| to > maximum) {
            return false;
        }
        let left = self.left.checked_sub(to.saturating_sub(from).saturating_mul(unit));
        self.left = left.unwrap_or(self.left);
        self.exhausted |= left.is_none();
        left.is_some()
    }
}

impl ResourceLimiter for MemoryBudget {
    fn memory_growing(&mut self, from: usize, to: usize, maximum: Option<usize>) -> Result<bool> {
        Ok(self.grow(from, to, maximum, 1))
    }

    fn table_growing(&mut self, from: usize, to: usize, maximum: Option<usize>) -> Result<bool> {
        Ok(self.grow(from, to, maximum, size_of::<usize>()))
    }
}
