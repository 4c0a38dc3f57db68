//! Says what a change has led to, for people to read.

use std::fmt::Write;

use wrack::{Outcome, Verification};

use super::place::host_of;
use crate::columns::printable;

/// `admin` is the address that the host was reached at, if it has one.
pub(super) fn describe(name: &str, outcome: &Outcome, admin: Option<&str>) -> String {
    let mut text = String::new();
    for change in &outcome.changes {
        let _ = writeln!(text, "  {}", printable(change));
    }
    if let Some(verification) = &outcome.verification {
        let _ = write!(text, "Verified: {verification}.\n{}", examples(verification));
    }
    let unchanged = if outcome.changed { "" } else { "nothing to change; " };
    let is = if outcome.dry_run && outcome.changed { "would be" } else { "is" };
    let state = match (&outcome.live, &outcome.candidate) {
        (Some(live), Some(candidate)) => {
            format!("version {candidate} {is} on trial beside version {live}")
        }
        (Some(live), None) => format!("version {live} {is} live"),
        (None, _) if outcome.changed => "removed".into(),
        (None, _) => "nothing is live".into(),
    };
    let _ = writeln!(text, "{name}: {unchanged}{state}.");
    if let Some(link) = &outcome.preview {
        let _ =
            writeln!(text, "This secret link puts a browser on it:\n  {}", reachable(link, admin));
    }
    if outcome.candidate.is_some() && !outcome.dry_run {
        let _ = writeln!(
            text,
            "See `wrack status`, then `wrack promote {name}` or `wrack abort {name}`."
        );
    }
    if !outcome.reached.is_empty() {
        let _ = writeln!(text, "It has also reached {}.", outcome.reached.join(", "));
    }
    for note in &outcome.notes {
        let _ = writeln!(text, "{}", printable(note));
    }
    if outcome.dry_run {
        for warning in &outcome.warnings {
            let _ = writeln!(text, "warning: {}", printable(warning));
        }
        text += "This was a dry run, and nothing has changed.\n";
    }
    text
}

/// Lists some of the recorded requests that a version has not answered as before.
pub(super) fn examples(verification: &Verification) -> String {
    let mut text = String::new();
    for example in &verification.examples {
        let result = example.result.replace('_', " ");
        let line = format!("{result}: {} ({})", example.request, example.request_id);
        let _ = writeln!(text, "  {}\n    {}", printable(&line), printable(&example.detail));
    }
    text
}

/// A host that listens on all of its addresses does not know which of them a browser should use. The name
/// that reached its admin API will do.
fn reachable(link: &str, admin: Option<&str>) -> String {
    let authority =
        admin.map(|address| address.rsplit("://").next().unwrap_or(address).trim_end_matches('/'));
    let host = format!("://{}:", authority.map_or("localhost", host_of));
    link.replacen("://0.0.0.0:", &host, 1).replacen("://[::]:", &host, 1)
}
