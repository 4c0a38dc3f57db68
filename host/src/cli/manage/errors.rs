//! `wrack errors` and `wrack recordings`, which list what a host has kept of its requests.

use std::fmt::Write;
use std::time::SystemTime;

use http::Method;
use serde::Deserialize;
use wrack::{Errors as Found, FailedRequest, RecordingSummary};

use super::arguments::NameArgs;
use crate::columns::{align, printable};

/// How many frames and how many requests are shown of each cause. The JSON has all that are kept.
const SHOWN_FRAMES: usize = 3;
const SHOWN_REQUESTS: usize = 3;

/// List the recent 5xx answers, grouped by cause
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  wrack errors\n  wrack errors blog --json")]
pub(crate) struct Errors {
    #[command(flatten)]
    of: NameArgs,
}

/// List the requests that are recorded, and so can be replayed
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  wrack recordings blog\n  wrack recordings blog --clear")]
pub(crate) struct Recordings {
    #[command(flatten)]
    of: NameArgs,
    /// Delete them, and the list of failures too
    #[arg(long)]
    clear: bool,
}

impl Errors {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let answer = self.of.ask(Method::GET, "/errors", None).await?;
        self.of.session.print(&answer, |Found { errors, warning, .. }| {
            if let Some(warning) = &warning {
                eprintln!("warning: {}", printable(warning));
            }
            if errors.is_empty() {
                let none = warning.map_or("No request has failed.", |_| "None is in memory.");
                return format!("{none}\n");
            }
            let causes: Vec<_> =
                errors.chunk_by(|one, next| one.cause == next.cause).map(describe).collect();
            let recorded = errors.iter().find(|one| one.recorded);
            let advice = recorded.map(|one| {
                format!("\nRun one again with `wrack replay {}`.\n", printable(&one.request_id))
            });
            causes.join("\n") + &advice.unwrap_or_default()
        })
    }
}

/// Describes the failures of one cause, of which the first is the latest.
fn describe(failures: &[FailedRequest]) -> String {
    let latest = &failures[0];
    let times = match latest.count {
        1 => "once".into(),
        count => format!("{count} times since {}", time(latest.first_seen)),
    };
    let handler = printable(latest.handler.as_deref().unwrap_or("the host"));
    let mut text =
        format!("{} in {handler}, {times}\n  {}\n", latest.status, printable(&latest.message));
    for place in latest.location.iter().chain(latest.backtrace.iter().take(SHOWN_FRAMES)) {
        let _ = writeln!(text, "    at {}", printable(place));
    }

    // The latest request to each path says more than the latest few to one.
    let mut shown: Vec<&FailedRequest> = Vec::new();
    for failure in failures {
        let is_new = shown
            .iter()
            .all(|other| (&other.method, &other.path) != (&failure.method, &failure.path));
        if is_new && shown.len() < SHOWN_REQUESTS {
            shown.push(failure);
        }
    }
    let row = |failure: &&FailedRequest| {
        [
            failure.request_id.clone(),
            time(failure.time),
            format!("{} {}", failure.method, failure.path),
            failure.version.map(|number| format!("version {number}")).unwrap_or_default(),
            failure.host.as_ref().map(|name| format!("on {name}")).unwrap_or_default(),
        ]
        .map(|cell| printable(&cell))
    };
    text + &align("  ", &shown.iter().map(row).collect::<Vec<_>>())
}

impl Recordings {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        #[derive(Deserialize)]
        struct Cleared {
            deleted: u64,
        }
        #[derive(Deserialize)]
        struct Listed {
            recordings: Vec<RecordingSummary>,
        }
        let session = &self.of.session;
        if self.clear {
            let answer = self.of.ask(Method::DELETE, "/recordings", None).await?;
            return session
                .print(&answer, |Cleared { deleted }| format!("Recordings deleted: {deleted}.\n"));
        }
        let answer = self.of.ask(Method::GET, "/recordings", None).await?;
        session.print(&answer, |Listed { recordings }| {
            if recordings.is_empty() {
                return "Nothing is recorded. A handler records only if it has `record = \"errors\"` or \"all\".\n".into();
            }
            let mut rows = vec![["ID", "TIME", "HANDLER", "VERSION", "STATUS", "REQUEST"].map(String::from)];
            rows.extend(recordings.into_iter().map(|one| {
                let request = format!("{} {}", one.method, one.path);
                [one.request_id, time(one.time), one.handler, one.version.to_string(), one.status.to_string(), request]
                    .map(|cell| printable(&cell))
            }));
            align("", &rows)
        })
    }
}

fn time(time: SystemTime) -> String {
    humantime::format_rfc3339_seconds(time).to_string()
}
