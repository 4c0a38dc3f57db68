//! The log on stderr.

use std::io::{self, IsTerminal};

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::dev::Transcript;

/// Unless `level` says otherwise, only a server reports its routine work. Guests are always heard.
pub(crate) fn init(level: Option<Level>, serving: bool, transcript: Option<Transcript>) {
    let routine = if serving { Level::INFO } else { Level::WARN };
    let filter = Targets::new()
        .with_default(level.unwrap_or(Level::WARN).min(Level::WARN))
        .with_target("wrack", level.unwrap_or(routine))
        .with_target("wrack::guest", level.unwrap_or(Level::INFO));
    let format = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())
        .with_target(false)
        // Its report of a closed stderr would go to stderr, and panic.
        .log_internal_errors(false);
    tracing_subscriber::registry().with(format).with(transcript).with(filter).init();
}
