//! Picks out of a guest's output what may explain its failure.

use std::sync::Arc;

use crate::error::printable::Printable;
use crate::http::context::RequestId;
use crate::http::failure::Cause;

const MAX_MESSAGE_CHARS: usize = 2000;
const MAX_LOCATION_CHARS: usize = 300;
const MAX_FRAMES: usize = 20;

/// Rust prints this after a panic, and the advice is of no use in a sandbox.
const BACKTRACE_ADVICE: &str = "note: run with `RUST_BACKTRACE=1`";

/// The handler and the request, for the log. A replay has none, and logs nothing.
pub(super) type Tags = Option<(Arc<str>, Option<RequestId>)>;

/// The best explanation that a guest has given during one request.
///
/// A panic, or an error that the guest has declared, is held back from the log to become a part of the request's
/// one line, in which credentials are hidden. If nothing takes it, it is logged when this is dropped.
#[derive(Default)]
pub(crate) struct LastWords(Option<Box<(Cause, Tags)>>);

impl LastWords {
    /// Returns whether the line is held, and so is not to be logged.
    pub(super) fn hold_stderr(&mut self, line: &str, tags: Tags) -> bool {
        let panic = line.strip_prefix("thread '").and_then(|rest| rest.split_once(" panicked at "));
        match (self.0.as_deref_mut(), panic) {
            (_, Some((_, location))) => {
                let location = shown(location.trim_end_matches(':'), MAX_LOCATION_CHARS);
                *self = Self::new(Cause::Panic { location, message: String::new() }, tags);
            }
            _ if line.starts_with(BACKTRACE_ADVICE) => {}
            // Rust prints where a panic was, and then on the next lines, why.
            (Some((Cause::Panic { message, .. }, _)), _) if message.len() < MAX_MESSAGE_CHARS => {
                if !message.is_empty() {
                    message.push_str("; ");
                }
                message.push_str(&shown(line.trim_start(), MAX_MESSAGE_CHARS));
            }
            _ => {
                self.note_error(line);
                return false;
            }
        }
        true
    }

    pub(super) fn note_error(&mut self, line: &str) {
        if matches!(self.0.as_deref(), None | Some((Cause::Printed(_), _))) {
            *self = Self::new(Cause::Printed(shown(line, MAX_MESSAGE_CHARS)), None);
        }
    }

    pub(super) fn has_declared(&self) -> bool {
        matches!(self.0.as_deref(), Some((Cause::Declared { .. }, _)))
    }

    pub(super) fn declare(&mut self, message: &str, location: &str, backtrace: &str, tags: Tags) {
        let cause = Cause::Declared {
            message: shown(message, MAX_MESSAGE_CHARS),
            location: (!location.is_empty()).then(|| shown(location, MAX_LOCATION_CHARS)),
            backtrace: backtrace
                .lines()
                .take(MAX_FRAMES)
                .map(|frame| shown(frame, MAX_LOCATION_CHARS))
                .collect(),
        };
        *self = Self::new(cause, tags);
    }

    /// Takes them as the cause of a failure.
    pub(crate) fn take(&mut self) -> Option<Cause> {
        self.0.take().map(|held| held.0)
    }

    fn new(cause: Cause, tags: Tags) -> Self {
        Self(Some(Box::new((cause, tags))))
    }
}

impl Drop for LastWords {
    fn drop(&mut self) {
        let Some((cause, Some((handler, request)))) = self.0.as_deref() else { return };
        let (message, location) = match cause {
            Cause::Declared { message, location, .. } => (message.clone(), location.as_ref()),
            Cause::Panic { message, location } => (format!("a panic: {message}"), Some(location)),
            Cause::Printed(_) => return,
        };
        let request_id = request.map(tracing::field::display);
        let location = location.map(tracing::field::display);
        let backtrace = match cause {
            Cause::Declared { backtrace, .. } if !backtrace.is_empty() => {
                Some(backtrace.join(" < "))
            }
            _ => None,
        };
        tracing::error!(target: "wrack::guest", %handler, request_id, location, backtrace, "{message}");
    }
}

fn shown(text: &str, limit: usize) -> String {
    Printable(format_args!("{text:.limit$}")).to_string()
}
