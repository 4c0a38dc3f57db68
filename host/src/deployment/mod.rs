//! Which version of a handler answers, and how one version replaces another.

mod attempt;
mod canary;
mod gate;
mod handler;
mod metrics;
mod repository;
mod running;
mod serving;
mod shadow;
mod slot;
mod stats;
mod status;

pub(crate) use canary::CanaryAlarm;
pub use handler::Handler;
pub(crate) use handler::{Source, check_name};
pub(crate) use metrics::Metrics;
pub(crate) use repository::{ComponentLoader, ComponentRepository, Upload};
pub(crate) use serving::{ServingState, Settings};
pub use shadow::{Difference, ShadowReport};
pub(crate) use slot::Slot;
pub use status::{CandidateStatus, HandlerStatus, VersionStatus};
