//! Picks out of a guest's output what may explain its failure.

use std::sync::Arc;

use crate::error::printable::Printable;
use crate::http::context::RequestId;
use crate::http::failure::Cause;

const MAX_MESSAGE_CHARS: usize = 2000;
const MAX_LOCATION_CHARS: usize = 300;

/// The best explanation that a guest has given during one request.
#[derive(Default)]
pub(crate) struct LastWords(Option<Box<Words>>);

enum Words {
    /// The last line on stderr, or the last error in the log.
    Printed(String),
    /// Rust prints where a panic was, and then on the next line, why.
    Panic {
        location: String,
        message: Option<String>,
    },
    Declared(HeldLine),
}

/// A line by which a guest explains its own 5xx. It is logged when it is dropped, unless it has become a
/// part of the request's one line.
pub(super) struct HeldLine {
    pub(super) cause: Option<Cause>,
    /// The handler and the request. A replay has none, and logs nothing.
    pub(super) tags: Option<(Arc<str>, Option<RequestId>)>,
}

impl LastWords {
    pub(super) fn note_stderr(&mut self, line: &str) {
        let panic = line.strip_prefix("thread '").and_then(|rest| rest.split_once(" panicked at "));
        match (self.0.as_deref_mut(), panic) {
            (_, Some((_, location))) => {
                let location = shown(location.trim_end_matches(':'), MAX_LOCATION_CHARS);
                self.0 = Some(Box::new(Words::Panic { location, message: None }));
            }
            (Some(Words::Panic { message: message @ None, .. }), _) => {
                *message = Some(shown(line, MAX_MESSAGE_CHARS));
            }
            _ => self.note_error(line),
        }
    }

    pub(super) fn note_error(&mut self, line: &str) {
        if matches!(self.0.as_deref(), None | Some(Words::Printed(_))) {
            self.0 = Some(Box::new(Words::Printed(shown(line, MAX_MESSAGE_CHARS))));
        }
    }

    pub(super) fn has_declared(&self) -> bool {
        matches!(self.0.as_deref(), Some(Words::Declared(_)))
    }

    pub(super) fn declare(
        &mut self,
        message: &str,
        location: &str,
        tags: Option<(Arc<str>, Option<RequestId>)>,
    ) {
        let cause = Cause::Declared {
            message: shown(message, MAX_MESSAGE_CHARS),
            location: (!location.is_empty()).then(|| shown(location, MAX_LOCATION_CHARS)),
        };
        self.0 = Some(Box::new(Words::Declared(HeldLine { cause: Some(cause), tags })));
    }

    /// Takes them as the cause of a failure.
    pub(crate) fn take(&mut self) -> Option<Cause> {
        match *self.0.take()? {
            Words::Printed(line) => Some(Cause::Printed(line)),
            Words::Panic { location, message } => {
                Some(Cause::Panic { location, message: message.unwrap_or_default() })
            }
            Words::Declared(mut line) => line.cause.take(),
        }
    }
}

impl Drop for HeldLine {
    fn drop(&mut self) {
        if let (Some(Cause::Declared { message, location }), Some((handler, request))) =
            (&self.cause, &self.tags)
        {
            let request_id = request.map(tracing::field::display);
            let location = location.as_ref().map(tracing::field::display);
            tracing::error!(target: "wrack::guest", %handler, request_id, location, "{message}");
        }
    }
}

fn shown(text: &str, limit: usize) -> String {
    Printable(format_args!("{text:.limit$}")).to_string()
}
