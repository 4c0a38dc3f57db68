//! Sets up the process's log, in the way that suits each kind of command.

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
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;
use wrack::{LogFormat, LogSettings, LogWriter, RecentLog};

/// For a command that runs and ends: warnings and guests' output, straight to stderr.
pub(crate) fn for_command(level: Option<Level>) {
    let writer = BoxMakeWriter::new(io::stderr);
    install(filter(level, Level::WARN), writer, &LogSettings::default(), None);
}

/// For `wrack dev`, whose lines must stay in order with cargo's.
pub(crate) fn for_dev(level: Option<Level>, recent: RecentLog) {
    let writer = BoxMakeWriter::new(io::stderr);
    install(filter(level, Level::INFO), writer, &LogSettings::default(), Some(recent));
}

/// For `wrack serve`, which must not block on writing its log.
pub(crate) fn for_server(
    level: Option<Level>,
    settings: &LogSettings,
    recent: RecentLog,
) -> Result<(), wrack::Error> {
    let writer = match &settings.file {
        Some(file) => LogWriter::file(file, settings.rotate, settings.keep)?,
        None => LogWriter::stderr(),
    };
    let writer = BoxMakeWriter::new(move || writer.clone());
    install(filter(level.or(settings.level), Level::INFO), writer, settings, Some(recent));
    Ok(())
}

/// Other crates never log more than warnings, since their verbose levels may quote requests.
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
    recent: Option<RecentLog>,
) {
    let in_colour = settings.file.is_none()
        && io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none();
    // Internal errors are off: the layer would report a closed stderr on stderr, and panic.
    let lines = tracing_subscriber::fmt::layer().with_writer(writer).log_internal_errors(false);
    let lines = match settings.format {
        LogFormat::Json => lines.event_format(Json).boxed(),
        _ => lines.with_ansi(in_colour).with_target(false).boxed(),
    };
    tracing_subscriber::registry().with(lines).with(recent.map(Keep)).with(filter).init();
}

/// Keeps the last lines, for `wrack logs` and the dashboard.
struct Keep(RecentLog);

impl<S: Subscriber> Layer<S> for Keep {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        self.0.record(event);
    }
}

/// Formats each event as one flat JSON object. Unlike the JSON format of `tracing_subscriber`, it
/// keeps a guest's `fields` as an object.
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

/// Collects an event's fields into a JSON object.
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
        let nested = if field.name() == "fields" { serde_json::from_str(&text).ok() } else { None };
        self.0.insert(field.name().into(), nested.unwrap_or(text.into()));
    }
}
