//! Decides which handler a request is for.

mod pattern;
mod route;
mod router;
mod scope;
mod table;

pub use route::{Route, RouteEntry};
pub use router::Matched;
pub(crate) use router::{Mounted, Router, Target};
pub(crate) use scope::{Overlap, Scope};
pub(crate) use table::Table;
