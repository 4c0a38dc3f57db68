//! Shares memory, cores, permits and disk space among handlers, so that none can take all.

pub(crate) mod budget;
pub(crate) mod compute;
pub(crate) mod costs;
pub(crate) mod cpu;
pub(crate) mod disk;
pub(crate) mod fair;
pub(crate) mod storage;
