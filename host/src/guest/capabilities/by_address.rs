//! An `Arc` that is compared by its address.

use std::ops::Deref;
use std::sync::Arc;

/// An `Arc` that equals only its own clones. A reload compares these to tell whether a handler still
/// has the same resources, and so may keep its warm instances.
pub(super) struct ByAddress<T: ?Sized>(pub(super) Arc<T>);

impl<T: ?Sized> Clone for ByAddress<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T: ?Sized> PartialEq for ByAddress<T> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<T: ?Sized> Deref for ByAddress<T> {
    type Target = Arc<T>;

    fn deref(&self) -> &Arc<T> {
        &self.0
    }
}
