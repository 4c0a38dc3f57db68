//! Which version of a handler answers, and how one version replaces another. Apps use the same trials,
//! shadows and statistics.

mod attempt;
mod barrier;
mod canary;
mod gate;
mod handler;
mod loader;
mod metrics;
mod mirror;
mod polling;
mod repository;
mod running;
mod serving;
mod settings;
mod shadow;
mod slot;
mod stats;
mod status;
mod successor;
mod tally;
mod ticket;
mod traffic;
mod verify;
mod witness;

pub(crate) use barrier::{Barrier, Hold};
pub(crate) use canary::{CanaryTrial, Finding, Verdict};
pub use handler::Handler;
pub(crate) use handler::{Source, check_name};
pub(crate) use loader::{ComponentLoader, Upload};
pub(crate) use metrics::Metrics;
pub(crate) use mirror::Mirror;
pub(crate) use repository::ComponentRepository;
pub(crate) use running::Role;
pub(crate) use serving::ServingState;
pub(crate) use settings::Settings;
pub(crate) use shadow::Shadow;
pub use shadow::ShadowReport;
pub(crate) use slot::Slot;
pub(crate) use stats::{CLIENT_GIVE_UP_THRESHOLD, Stats};
pub use status::{CandidateStatus, HandlerStatus, Usage, VersionStatus};
pub(crate) use traffic::TrafficLog;
pub use traffic::{Traffic, TrafficPoint, VersionTraffic};
pub(crate) use verify::{ReplayTarget, verify};
