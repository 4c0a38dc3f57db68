//! The memory that all instances and buffered bodies share, and each handler's part of it.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

/// An account must leave free as much of the budget as it holds, divided by this. So one account alone
/// can have four fifths of the budget, a second four fifths of the rest, and there is always something
/// for a third.
const HEADROOM_DIVISOR: usize = 4;

/// A memory limit in bytes, and how much of it all accounts together use.
pub(crate) struct Budget {
    limit: AtomicUsize,
    used: AtomicUsize,
    /// For an app's budget, the app's one account in the host's.
    parent: Option<Arc<Account>>,
}

impl Budget {
    pub(crate) fn unlimited() -> Arc<Self> {
        Arc::new(Self { limit: usize::MAX.into(), used: 0.into(), parent: None })
    }

    /// Makes a budget for an app. What it uses also counts against this one, as one account.
    pub(crate) fn for_app(self: &Arc<Self>) -> Arc<Self> {
        Arc::new(Self { limit: usize::MAX.into(), used: 0.into(), parent: Some(self.account()) })
    }

    /// Sets the limit. The default is half of the machine's memory, or of its control group's.
    pub(crate) fn set_limit(&self, bytes: Option<usize>) {
        self.limit.store(bytes.unwrap_or_else(|| available() / 2), Relaxed);
    }

    pub(crate) fn limit(&self) -> usize {
        let own = self.limit.load(Relaxed);
        self.parent.as_ref().map_or(own, |parent| own.min(parent.budget.limit()))
    }

    pub(crate) fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    pub(crate) fn account(self: &Arc<Self>) -> Arc<Account> {
        Arc::new(Account { budget: Arc::clone(self), used: 0.into() })
    }
}

/// The least of the machine's memory and the limits of this process's control groups, in bytes.
fn available() -> usize {
    let read = |path: &str| fs::read_to_string(path).unwrap_or_default();
    let machine = read("/proc/meminfo")
        .split_whitespace()
        .nth(1)
        .and_then(|kib| kib.parse::<usize>().ok()?.checked_mul(1024));
    let groups = read("/proc/self/cgroup");
    let own = groups.lines().find_map(|line| line.strip_prefix("0::")).unwrap_or("/");
    let files = std::path::Path::new(own)
        .ancestors()
        .map(|group| format!("/sys/fs/cgroup{}/memory.max", group.display()));
    let limits = files.chain(["/sys/fs/cgroup/memory/memory.limit_in_bytes".into()]);
    limits
        .filter_map(|file| read(&file).trim().parse().ok())
        .chain(machine)
        .min()
        .unwrap_or(usize::MAX)
}

/// The part of the budget that one handler, or the middleware, is using.
pub(crate) struct Account {
    budget: Arc<Budget>,
    used: AtomicUsize,
}

impl Account {
    /// Fails if this account already holds more than its share.
    pub(crate) fn check(&self) -> Result<(), OverBudget> {
        let used = self.budget.used();
        let headroom = self.used.load(Relaxed) / HEADROOM_DIVISOR;
        if used.saturating_add(headroom) > self.budget.limit.load(Relaxed) {
            return Err(OverBudget);
        }
        self.budget.parent.as_deref().map_or(Ok(()), Self::check)
    }

    /// Opens another account in the same budget.
    pub(crate) fn sibling(&self) -> Arc<Self> {
        self.budget.account()
    }

    /// This account, and then its app's in the host's budget.
    fn with_parents(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |account| account.budget.parent.as_deref())
    }
}

/// The error for an account that has used up its share of the budget.
pub(crate) struct OverBudget;

/// Bytes that count against an account until this is dropped.
pub(crate) struct Claim {
    account: Arc<Account>,
    bytes: usize,
}

impl Claim {
    pub(crate) fn new(account: &Arc<Account>) -> Self {
        Self { account: Arc::clone(account), bytes: 0 }
    }

    pub(crate) fn grow(&mut self, bytes: usize) -> Result<(), OverBudget> {
        self.force_grow(bytes);
        let outcome = self.account.check();
        if outcome.is_err() {
            self.shrink(bytes);
        }
        outcome
    }

    /// Grows the claim without checking the budget, for memory that is already allocated. If that
    /// overruns the budget, later claims are refused instead.
    pub(crate) fn force_grow(&mut self, bytes: usize) {
        self.bytes += bytes;
        for account in self.account.with_parents() {
            account.used.fetch_add(bytes, Relaxed);
            account.budget.used.fetch_add(bytes, Relaxed);
        }
    }

    fn shrink(&mut self, bytes: usize) {
        self.bytes -= bytes;
        for account in self.account.with_parents() {
            account.used.fetch_sub(bytes, Relaxed);
            account.budget.used.fetch_sub(bytes, Relaxed);
        }
    }

    /// Keeps the claim for as long as any part of `content` lives.
    pub(crate) fn attach(self, content: impl AsRef<[u8]> + Send + 'static) -> Bytes {
        struct Claimed<T>(T, #[allow(dead_code, reason = "it is there to be dropped")] Claim);

        impl<T: AsRef<[u8]>> AsRef<[u8]> for Claimed<T> {
            fn as_ref(&self) -> &[u8] {
                self.0.as_ref()
            }
        }
        Bytes::from_owner(Claimed(content, self))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.shrink(self.bytes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_account_leaves_room_for_the_next() {
        let budget = Budget::unlimited();
        budget.set_limit(Some(1000));
        let mut claims = [(); 3].map(|()| Claim::new(&budget.account()));
        let taken =
            claims.each_mut().map(|claim| (0..).take_while(|_| claim.grow(4).is_ok()).count() * 4);
        assert_eq!(taken, [800, 160, 32]);
        drop(claims);
        assert_eq!(budget.used(), 0);
    }
}
