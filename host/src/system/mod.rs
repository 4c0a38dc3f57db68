//! What the host needs of the operating system: threads that may block, and random numbers.

pub(crate) mod blocking;
pub(crate) mod random;
