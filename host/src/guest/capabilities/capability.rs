//! The description of one of Wrack's own interfaces: its name, and the grant that it needs.

use super::Grants;

/// One of Wrack's own interfaces.
pub(crate) struct Capability {
    pub(crate) interface: &'static str,
    /// The manifest line that grants it, or nothing if every handler has it.
    pub(crate) grant: Option<&'static str>,
    pub(super) is_granted: fn(&Grants) -> bool,
}

impl Capability {
    pub(crate) fn is_named(&self, import: &str) -> bool {
        self.interface.split('@').next() == import.split('@').next()
    }

    pub(crate) fn is_in(&self, grants: &Grants) -> bool {
        (self.is_granted)(grants)
    }
}
