//! Which version of a handler answers, and how one version replaces another.

mod gate;
mod handler;
mod slot;
mod version;

pub use handler::Handler;
pub(crate) use handler::{Source, check_name};
pub(crate) use slot::Slot;
pub use version::Version;
