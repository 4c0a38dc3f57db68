//! Who answered a request, as the middleware learns it from the response's extensions.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use smallvec::SmallVec;

/// The route, handler and version that produced a response, and what a cache must know to reuse it.
#[derive(Clone, Default)]
pub(crate) struct Provenance {
    pub(crate) handler: Option<Arc<str>>,
    pub(crate) version: Option<u64>,
    /// Set only for a request that is traced.
    pub(crate) route: Option<String>,
    /// A cache may reuse the response only while all of these last.
    pub(crate) validities: SmallVec<[Validity; 2]>,
    /// Whether the response may depend on who asked, or on which version a canary assigned to them.
    pub(crate) personal: bool,
}

impl Provenance {
    /// Takes in what an app's own middleware and routes have noted.
    pub(crate) fn absorb(&mut self, inner: Self) {
        self.handler = inner.handler.or(self.handler.take());
        self.route = inner.route.or(self.route.take());
        self.validities.extend(inner.validities);
        self.personal |= inner.personal;
    }
}

/// A shared flag that belongs to a routing table or to a handler's state, and ends when that is
/// replaced.
#[derive(Clone, Default)]
pub(crate) struct Validity(Arc<AtomicBool>);

impl Validity {
    pub(crate) fn end(&self) {
        self.0.store(true, Ordering::Release);
    }

    pub(crate) fn is_valid(&self) -> bool {
        !self.0.load(Ordering::Acquire)
    }
}
