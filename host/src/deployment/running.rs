//! A version that is compiled and can answer.

use std::sync::Arc;

use super::stats::Stats;
use crate::Version;
use crate::guest::sandbox::Sandbox;

pub(super) struct RunningVersion {
    pub(super) version: Version,
    pub(super) sandbox: Arc<Sandbox>,
    pub(super) stats: Arc<Stats>,
}
