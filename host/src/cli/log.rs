//! The process's log.

use std::fmt::{self, Debug};
use std::io::{self, IsTerminal};
use std::time::SystemTime;

use serde_json::{Map, Value};
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;
use wrack::{LogFormat, LogSettings, LogWriter};

use crate::dev::Transcript;

/// For a command that runs and ends: warnings and guests' output, straight to stderr.
pub(crate) fn for_command(level: Option<Level>) {
    install(
        filter(level, Level::WARN),
        BoxMakeWriter::new(io::stderr),
        &LogSettings::default(),
        None,
    );
}

/// For `wrack dev`, whose lines must stay in order with cargo's.
pub(crate) fn for_dev(level: Option<Level>, transcript: Transcript) {
    install(
        filter(level, Level::INFO),
        BoxMakeWriter::new(io::stderr),
        &LogSettings::default(),
        Some(transcript),
    );
}

/// For `wrack serve`, which must not wait for its log.
pub(crate) fn for_server(level: Option<Level>, settings: &LogSettings) -> Result<(), wrack::Error> {
    let writer = match &settings.file {
        Some(file) => LogWriter::file(file, settings.rotate, settings.keep)?,
        None => LogWriter::stderr(),
    };
    install(
        filter(level.or(settings.level), Level::INFO),
        BoxMakeWriter::new(move || writer.clone()),
        settings,
        None,
    );
    Ok(())
}

/// Other crates' chatter stays out at every level, since it may quote requests.
fn filter(level: Option<Level>, default: Level) -> Targets {
    Targets::new()
        .with_default(level.unwrap_or(Level::WARN).min(Level::WARN))
        .with_target("wrack", level.unwrap_or(default))
        .with_target("wrack::guest", level.unwrap_or(Level::INFO))
}

fn install(
    filter: Targets,
    writer: BoxMakeWriter,
    settings: &LogSettings,
    transcript: Option<Transcript>,
) {
    let in_colour = settings.file.is_none()
        && io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none();
    // Its report of a closed stderr would go to stderr, and panic.
    let lines = tracing_subscriber::fmt::layer().with_writer(writer).log_internal_errors(false);
    let lines = match settings.format {
        LogFormat::Json => lines.event_format(Json).boxed(),
        _ => lines.with_ansi(in_colour).with_target(false).boxed(),
    };
    tracing_subscriber::registry().with(lines).with(transcript).with(filter).init();
}

/// One flat object for each event. Unlike the stock format, it keeps a guest's `fields` an object.
struct Json;

impl<S, N> FormatEvent<S, N> for Json
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        _: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut object = Object(Map::from_iter([
            ("time".into(), humantime::format_rfc3339_millis(SystemTime::now()).to_string().into()),
            ("level".into(), event.metadata().level().as_str().to_lowercase().into()),
        ]));
        event.record(&mut object);
        writeln!(out, "{}", Value::Object(object.0))
    }
}

struct Object(Map<String, Value>);

impl Visit for Object {
    fn record_u64(&mut self, field: &Field, value: u64) {
        self.0.insert(field.name().into(), value.into());
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.0.insert(field.name().into(), value.into());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        let text = format!("{value:?}");
        let nested = (field.name() == "fields").then(|| serde_json::from_str(&text).ok()).flatten();
        self.0.insert(field.name().into(), nested.unwrap_or(text.into()));
    }
}
