//! The report of a deploy's replay of recorded requests, which its outcome or its error carries.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How a new version's answers to the recorded successes compare with the recorded answers.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Verification {
    /// How many were the same, byte for byte.
    pub same: u64,
    /// How many were different, and no failure.
    pub differed: u64,
    /// How many were now a 5xx, or a 4xx where the recorded one was neither.
    pub failed: u64,
    /// How many could not be replayed, mostly because the version made a call that has no recorded answer.
    pub not_replayed: u64,
    /// The first few of those that failed, differed or could not be replayed, in that order.
    pub examples: Vec<VerificationExample>,
}

/// One recorded request that a new version did not answer as before. Credentials are hidden in it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct VerificationExample {
    /// `failed`, `differed` or `not_replayed`.
    pub result: String,
    /// The id by which it can be replayed.
    pub request_id: String,
    /// The request's method and path.
    pub request: String,
    /// The failure, the difference, or why it could not be replayed.
    pub detail: String,
}

/// Displays the counts, as a clause.
impl fmt::Display for Verification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { same, differed, failed, not_replayed, .. } = self;
        write!(
            f,
            "of {} recorded requests, {same} were answered the same, {differed} differed, {failed} failed, \
             and {not_replayed} could not be replayed",
            same + differed + failed + not_replayed
        )
    }
}
