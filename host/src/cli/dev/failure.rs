//! Lays out all that is known of a failed request: its cause, its source, its calls and what it printed.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use wrack::{FailedRequest, RecentLog, Recording, TimelineStep};

use super::page::Page;

/// How many lines of source are shown on each side of the one that failed.
const CONTEXT_LINES: usize = 5;
const MAX_SOURCE_BYTES: u64 = 1 << 20;

/// A guest names the file, so only one that looks like source is read.
const SOURCE_EXTENSIONS: &[&str] =
    &["rs", "c", "cpp", "go", "js", "jsx", "mjs", "py", "rb", "ru", "erb", "ts", "tsx"];

/// `folder` is the app's.
pub(super) fn page(
    report: &FailedRequest,
    recording: Option<&Recording>,
    log: &RecentLog,
    folder: &Path,
) -> Page {
    let status = http::StatusCode::from_u16(report.status).unwrap_or_default();
    let by = report.handler.as_ref().map(|name| format!(" in {name}")).unwrap_or_default();
    let mut summary = format!("{} {}: {}", report.method, report.path, report.message);
    if let Some(location) = &report.location {
        let _ = write!(summary, "\nat {location}");
    }
    let in_frames = report.backtrace.iter().filter_map(|frame| Some(frame.rsplit_once(" at ")?.1));
    let mut places = report.location.as_deref().into_iter().chain(in_frames);
    let steps = recording.map(|recording| recording.timeline().steps).unwrap_or_default();
    let (printed, calls): (Vec<_>, Vec<_>) = steps.iter().partition(|step| step.call == "output");
    // The timeline's lines have their credentials hidden, and the log's do not.
    let (printed, calls) = match recording {
        Some(_) => (
            printed.iter().map(|step| format!("{}\n", step.summary)).collect(),
            calls.into_iter().map(describe).collect(),
        ),
        None => (output(log, &report.request_id), "This request was not recorded.".into()),
    };
    let mut request = format!("request id: {}", report.request_id);
    if let Some(version) = report.version {
        let _ = write!(request, "\nversion: {version}");
    }
    if report.recorded {
        let _ = write!(request, "\nto run it again: wrack replay {}", report.request_id);
    }
    Page {
        title: format!("{status}{by}"),
        sections: vec![
            ("", summary),
            ("Source", places.find_map(|place| excerpt(folder, place)).unwrap_or_default()),
            ("SQL and other calls", calls),
            ("What it printed", printed),
            ("Backtrace", report.backtrace.join("\n")),
            ("Request", request),
        ],
    }
}

fn describe(step: &TimelineStep) -> String {
    let mut text = format!("{:>8.2} ms  {} {}", step.at_ms, step.call, step.summary);
    for (label, part) in
        [("with", &step.detail), (if step.failed { "failed:" } else { "gave" }, &step.outcome)]
    {
        if !part.is_empty() {
            let _ = write!(text, "\n{:15}{label} {part}", "");
        }
    }
    text + "\n"
}

fn output(log: &RecentLog, request_id: &str) -> String {
    let lines = log.lines_after(0).into_iter().filter(|line| {
        line.target == "wrack::guest"
            && line.fields.get("request_id").is_some_and(|id| id == request_id)
    });
    lines.map(|line| line.message + "\n").collect()
}

/// The lines around a place such as `src/lib.rs:12:5`, if its file is one of the app's.
fn excerpt(folder: &Path, place: &str) -> Option<String> {
    let mut parts = place.split(':');
    let file = find_source(folder, Path::new(parts.next()?))?;
    let failed: usize = parts.next()?.parse().ok()?;
    let source = std::fs::read(&file).ok()?;
    let source = String::from_utf8_lossy(&source);
    let mut text = format!("{}\n", file.strip_prefix(folder).unwrap_or(&file).display());
    let lines = source.trim_start_matches('\u{feff}').lines();
    for (number, line) in
        (1_usize..).zip(lines).filter(|(number, _)| number.abs_diff(failed) <= CONTEXT_LINES)
    {
        let _ = writeln!(text, "{} {number:>4} | {line}", if number == failed { '>' } else { ' ' });
    }
    Some(text)
}

/// A compiler names a file from the root of its workspace. That may be above the app's folder, or be one of the
/// crates in it.
fn find_source(folder: &Path, named: &Path) -> Option<PathBuf> {
    let is_crate = |path: &PathBuf| path.join("Cargo.toml").is_file();
    let around = folder.ancestors().skip(1).map(Path::to_owned).filter(is_crate);
    let within = folder.read_dir().ok()?.flatten().map(|entry| entry.path()).filter(is_crate);
    let roots: Vec<_> = [folder.to_owned()].into_iter().chain(within).chain(around).collect();
    let is_source = |file: &PathBuf| {
        roots.iter().any(|root| file.starts_with(root))
            && file
                .extension()
                .is_some_and(|ours| SOURCE_EXTENSIONS.iter().any(|known| ours == *known))
            && file.metadata().is_ok_and(|found| found.is_file() && found.len() <= MAX_SOURCE_BYTES)
    };
    roots.iter().filter_map(|root| root.join(named).canonicalize().ok()).find(is_source)
}
