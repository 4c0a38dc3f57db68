//! Each handler's queue of jobs.
//!
//! A job is a row of `wrack_jobs`. `wrack_job_queues` has each handler's totals, so that nothing counts a long backlog.
//! All times come from the database's clock, so that hosts need not agree on one.

mod activity;
mod adding;
mod change;
mod claiming;
mod listing;
mod managing;
mod queue;
mod state;

pub(crate) use self::activity::JobActivity;
pub(crate) use self::change::{JobChange, NewJob};
pub(crate) use self::claiming::{ClaimedJob, JobEnd, JobRound, Setback};
pub(crate) use self::listing::{JobRow, QueueRow};
pub(crate) use self::state::{JOB_CLAIM, JOB_HOLD, JobState};
