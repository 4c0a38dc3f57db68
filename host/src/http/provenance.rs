//! Who answered a request, as the middleware learns it from the response's extensions.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use smallvec::SmallVec;

#[derive(Clone, Default)]
pub(crate) struct Provenance {
    pub(crate) handler: Option<Arc<str>>,
    pub(crate) version: Option<u64>,
    /// Only for a request that is traced.
    pub(crate) route: Option<String>,
    /// The answer may be given again only while all of these last.
    pub(crate) validities: SmallVec<[Validity; 2]>,
    /// Whether the answer may depend on who asked, or on which version they drew.
    pub(crate) personal: bool,
}

/// Lasts until the routes, or the state of a handler, that it belongs to are replaced.
#[derive(Clone, Default)]
pub(crate) struct Validity(Arc<AtomicBool>);

impl Validity {
    pub(crate) fn end(&self) {
        self.0.store(true, Ordering::Release);
    }

    pub(crate) fn lasts(&self) -> bool {
        !self.0.load(Ordering::Acquire)
    }
}
