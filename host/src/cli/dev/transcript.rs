//! Guests' latest output, kept from the log so that an error page can show a panic's message.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::sync::Arc;

use parking_lot::Mutex;
use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer};

const MAX_LINES: usize = 2000;

/// A `tracing` layer that keeps the last `MAX_LINES` lines that guests printed.
#[derive(Clone, Default)]
pub(crate) struct Transcript(Arc<Mutex<VecDeque<Line>>>);

#[derive(Default)]
struct Line {
    request_id: String,
    text: String,
}

impl Transcript {
    pub(super) fn output_of(&self, request_id: &str) -> String {
        let lines = self.0.lock();
        lines
            .iter()
            .filter(|line| line.request_id == request_id)
            .map(|line| format!("{}\n", line.text))
            .collect()
    }
}

impl<S: Subscriber> Layer<S> for Transcript {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        if event.metadata().target() == "wrack::guest" {
            let mut line = Line::default();
            event.record(&mut line);
            let mut lines = self.0.lock();
            if lines.len() == MAX_LINES {
                lines.pop_front();
            }
            lines.push_back(line);
        }
    }
}

impl Visit for Line {
    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        match field.name() {
            "request_id" => self.request_id = format!("{value:?}"),
            "message" => self.text = format!("{value:?}"),
            _ => {}
        }
    }
}
