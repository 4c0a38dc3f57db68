//! Where log lines go, without a slow disk ever holding up a request.

mod file;
mod recent;
mod writer;

use std::path::PathBuf;

pub use recent::{LogLine, RecentLog};
pub use writer::LogWriter;

/// The log target for what the host itself says about sandboxes. By its module's path that would fall
/// under `wrack::guest`, which is the target for what guests print.
pub(crate) const SANDBOX_TARGET: &str = "wrack::sandbox";

/// How a manifest's `[log]` wants the log kept.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogSettings {
    /// The least severe level to log, if the manifest sets one.
    pub level: Option<tracing::Level>,
    /// The shape of each line.
    pub format: LogFormat,
    /// The file to write to, in place of stderr.
    pub file: Option<PathBuf>,
    /// When to start a new file.
    pub rotate: Rotation,
    /// How many old files to keep.
    pub keep: usize,
}

impl Default for LogSettings {
    fn default() -> Self {
        Self { level: None, format: LogFormat::Text, file: None, rotate: Rotation::Never, keep: 7 }
    }
}

/// The shape of a line in the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LogFormat {
    /// For people.
    Text,
    /// One JSON object.
    Json,
}

/// When a log file becomes `NAME.1`, which becomes `NAME.2`, and a new one begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rotation {
    /// Never. A file that another tool moves away is made again.
    Never,
    /// At the first line of each day, in UTC.
    Daily,
    /// Before it would pass this many bytes.
    Size(u64),
}
