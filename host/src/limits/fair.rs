//! A fixed number of permits, such as connections or instances, that handlers share fairly.
//!
//! A handler that holds none may take any permit that is free. One that holds some must leave a
//! permit for each handler that holds none, up to half of all of them. So a handler that is alone
//! can use them all, and a busy one cannot shut another out. When handlers wait, the next permit
//! goes to the one that holds the fewest, and to each in turn among equals. A handler's candidate
//! holds its permits under a name of its own, and may have at most half of them.
//!
//! A request that others wait for, while they hold permits, could wait for ever. So such requests have one permit
//! beyond the limit for each number of those others. The deepest can then always go on, and after it the rest.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::oneshot;

/// Ends the name of a holder that is a candidate. No handler's name has a space.
const CANDIDATE: &str = " (candidate)";

/// The name under which a handler's canary, shadow or preview holds permits.
pub(crate) fn candidate_of(handler: &str) -> Arc<str> {
    format!("{handler}{CANDIDATE}").into()
}

const AWAITED: &str = " (awaited)";

/// The name under which a request takes permits while so many holders wait for it.
pub(crate) fn awaited_by(holders: usize) -> Arc<str> {
    format!("{holders}{AWAITED}").into()
}

pub(crate) struct FairPermits(Mutex<State>);

struct State {
    size: usize,
    in_use: usize,
    /// How many handlers share the permits, whether or not they hold any now.
    expected: usize,
    /// How many permits each handler holds. A handler that holds none has no entry.
    held: HashMap<Arc<str>, usize>,
    /// Each handler's waiters, the handler that has waited longest first.
    waiting: VecDeque<(Arc<str>, VecDeque<oneshot::Sender<Permit>>)>,
}

/// One permit, which is released when it is dropped.
pub(crate) struct Permit {
    permits: Arc<FairPermits>,
    holder: Arc<str>,
}

impl FairPermits {
    pub(crate) fn new(size: usize) -> Arc<Self> {
        let state =
            State { size, in_use: 0, expected: 0, held: HashMap::new(), waiting: VecDeque::new() };
        Arc::new(Self(state.into()))
    }

    /// Says how many handlers share the permits.
    pub(crate) fn expect(self: &Arc<Self>, handlers: usize) {
        let mut state = self.0.lock();
        state.expected = handlers;
        self.serve_waiters(state);
    }

    pub(crate) fn in_use(&self) -> usize {
        self.0.lock().in_use
    }

    pub(crate) fn try_take(self: &Arc<Self>, holder: &Arc<str>) -> Option<Permit> {
        self.grant(&mut self.0.lock(), holder)
    }

    #[cfg_attr(not(any(feature = "sqlite", feature = "postgres")), allow(dead_code))]
    pub(crate) async fn take(self: &Arc<Self>, holder: &Arc<str>) -> Permit {
        let receiver = {
            let mut state = self.0.lock();
            if let Some(permit) = self.grant(&mut state, holder) {
                return permit;
            }
            state.enqueue(holder)
        };
        receiver.await.expect("a sender is dropped only after its receiver")
    }

    fn grant(self: &Arc<Self>, state: &mut State, holder: &Arc<str>) -> Option<Permit> {
        if !state.may_take(holder) {
            return None;
        }
        state.in_use += 1;
        *state.held.entry(Arc::clone(holder)).or_default() += 1;
        Some(Permit { permits: Arc::clone(self), holder: Arc::clone(holder) })
    }

    fn serve_waiters(self: &Arc<Self>, mut state: MutexGuard<'_, State>) {
        let mut served = Vec::new();
        while let Some((holder, waiter)) = state.next_waiter() {
            if let Some(permit) = self.grant(&mut state, &holder) {
                served.push((waiter, permit));
            }
        }
        // Unlock before sending: if a waiter has gone, its permit is dropped here, which takes the
        // lock.
        drop(state);
        for (waiter, permit) in served {
            let _ = waiter.send(permit);
        }
    }
}

impl State {
    fn held_by(&self, holder: &str) -> usize {
        self.held.get(holder).copied().unwrap_or(0)
    }

    fn may_take(&self, holder: &str) -> bool {
        let kept_for_others = self.expected.saturating_sub(self.held.len()).min(self.size / 2);
        if holder.ends_with(CANDIDATE) && self.held_by(holder) >= (self.size / 2).max(1) {
            return false;
        }
        let free = self.size.saturating_sub(self.in_use);
        free > kept_for_others
            || (self.held_by(holder) == 0 && (free > 0 || holder.ends_with(AWAITED)))
    }

    fn enqueue(&mut self, holder: &Arc<str>) -> oneshot::Receiver<Permit> {
        let (sender, receiver) = oneshot::channel();
        match self.waiting.iter_mut().find(|(name, _)| name == holder) {
            Some((_, waiters)) => {
                while waiters.pop_front_if(|waiter| waiter.is_closed()).is_some() {}
                waiters.push_back(sender);
            }
            None => self.waiting.push_back((Arc::clone(holder), [sender].into())),
        }
        receiver
    }

    /// Removes the waiter whose turn it is, among those that may have a permit now.
    fn next_waiter(&mut self) -> Option<(Arc<str>, oneshot::Sender<Permit>)> {
        loop {
            let handlers = self.waiting.iter().enumerate();
            let (index, _) = handlers
                .filter(|(_, (holder, _))| self.may_take(holder))
                .min_by_key(|(_, (holder, _))| self.held_by(holder))?;
            let (holder, mut waiters) = self.waiting.remove(index)?;
            let waiter = std::iter::from_fn(|| waiters.pop_front()).find(|one| !one.is_closed());
            if !waiters.is_empty() {
                self.waiting.push_back((Arc::clone(&holder), waiters));
            }
            if let Some(waiter) = waiter {
                return Some((holder, waiter));
            }
        }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut state = self.permits.0.lock();
        state.in_use -= 1;
        match state.held.get_mut(&self.holder) {
            Some(count @ 2..) => *count -= 1,
            _ => {
                state.held.remove(&self.holder);
            }
        }
        self.permits.serve_waiters(state);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use proptest::prelude::*;

    use super::*;

    fn take_all(permits: &Arc<FairPermits>, holder: &str) -> Vec<Permit> {
        std::iter::from_fn(|| permits.try_take(&holder.into())).collect()
    }

    #[test]
    fn one_permit_is_left_for_each_other_handler_up_to_half() {
        for (handlers, most) in [(1, 10), (2, 9), (4, 7), (100, 5)] {
            let permits = FairPermits::new(10);
            permits.expect(handlers);
            assert_eq!(take_all(&permits, "busy").len(), most);
        }
    }

    #[test]
    fn waiting_handlers_take_turns_and_one_that_left_costs_nothing() {
        let permits = FairPermits::new(1);
        let [busy, other] = ["busy", "other"].map(Arc::<str>::from);
        let first = permits.try_take(&busy);
        let mut waiters = [&busy, &busy, &busy, &other].map(|name| Box::pin(permits.take(name)));
        assert!(waiters.iter_mut().all(|waiter| waiter.now_or_never().is_none()));

        let [gone, second, mut fourth, third] = waiters;
        drop((gone, first));
        drop(second.now_or_never().unwrap());
        assert!((&mut fourth).now_or_never().is_none());
        drop(third.now_or_never().unwrap());
        drop(fourth.now_or_never().unwrap());
        assert_eq!(permits.in_use(), 0);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_handler_with_none_always_gets_one(steps in prop::collection::vec((0..5_usize, 0..4), 0..40)) {
            let permits = FairPermits::new(8);
            permits.expect(5);
            let mut held: [Vec<Permit>; 5] = Default::default();
            for (handler, action) in steps {
                let own = &mut held[handler];
                if action == 0 {
                    own.clear();
                } else {
                    own.extend(take_all(&permits, &handler.to_string()));
                    prop_assert!(!own.is_empty());
                }
                prop_assert_eq!(permits.in_use(), held.iter().map(Vec::len).sum::<usize>());
            }
        }
    }
}
