//! Writes handlers' metrics in Prometheus's text format.
//!
//! The labels are a handler's name, the number of a version that is kept, and a class of status. No
//! client can add a series, and no label needs escaping.

use std::fmt::{Display, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Slot;
use super::serving::Candidate;

/// The histogram's bounds are these powers of two, in microseconds: from 128 µs to 33 s.
const DOUBLINGS: std::ops::RangeInclusive<usize> = 7..=25;

/// The text of a Prometheus scrape, as it is being written.
#[derive(Default)]
pub(crate) struct Metrics(pub(crate) String);

impl Metrics {
    pub(crate) fn family(&mut self, name: &str, kind: &str, help: &str) {
        let _ = writeln!(self.0, "# HELP wrack_{name} {help}\n# TYPE wrack_{name} {kind}");
    }

    pub(crate) fn sample(&mut self, name: &str, labels: &str, value: impl Display) {
        let (open, close) = if labels.is_empty() { ("", "") } else { ("{", "}") };
        let _ = writeln!(self.0, "wrack_{name}{open}{labels}{close} {value}");
    }

    /// Writes a family that has one sample and no labels.
    pub(crate) fn single(&mut self, name: &str, kind: &str, help: &str, value: impl Display) {
        self.family(name, kind, help);
        self.sample(name, "", value);
    }

    pub(crate) fn add_handlers(&mut self, slots: &[Arc<Slot>]) {
        let handlers: Vec<_> = slots
            .iter()
            .map(|slot| (format!("handler=\"{}\"", slot.name), slot, slot.serving.load_full()))
            .collect();
        let versions = handlers.iter().flat_map(|(handler, _, serving)| {
            serving
                .stats
                .iter()
                .map(move |(number, stats)| (format!("{handler},version=\"{number}\""), stats))
        });

        self.family(
            "requests_total",
            "counter",
            "Requests that a version has run, by the class of their status.",
        );
        for (labels, stats) in versions.clone() {
            for (class, count) in stats.by_class() {
                self.sample("requests_total", &format!("{labels},status=\"{class}xx\""), count);
            }
        }
        self.family(
            "request_duration_seconds",
            "histogram",
            "Time in a version until its response started.",
        );
        for (labels, stats) in versions {
            let (below, seconds) = stats.histogram();
            for doublings in DOUBLINGS {
                let labels = format!("{labels},le=\"{}\"", f64::from(1 << doublings) / 1e6);
                self.sample("request_duration_seconds_bucket", &labels, below[doublings - 1]);
            }
            let count = below[below.len() - 1];
            self.sample("request_duration_seconds_bucket", &format!("{labels},le=\"+Inf\""), count);
            self.sample("request_duration_seconds_sum", &labels, seconds);
            self.sample("request_duration_seconds_count", &labels, count);
        }

        self.family("version_info", "gauge", "The versions in service, and the role of each.");
        for (handler, _, serving) in &handlers {
            let live = serving.live_version().map(|version| (version, "live"));
            let candidate = serving.candidate.as_ref().map(|candidate| {
                let role = match candidate {
                    Candidate::Canary { .. } => "canary",
                    Candidate::Shadow { .. } => "shadow",
                };
                (&candidate.running().version, role)
            });
            for (version, role) in live.into_iter().chain(candidate) {
                let labels = format!("{handler},version=\"{}\",role=\"{role}\"", version.number);
                self.sample("version_info", &labels, 1);
            }
        }
        self.family(
            "requests_shed_total",
            "counter",
            "Requests that the host answered with 503 in a handler's place.",
        );
        for (handler, slot, _) in &handlers {
            self.sample("requests_shed_total", handler, slot.shed.load(Relaxed));
        }
        self.family("requests_running", "gauge", "Requests that a handler is running now.");
        for (handler, _, serving) in &handlers {
            let (running, _) = serving.settings.gate.load();
            self.sample("requests_running", handler, running);
        }
        self.family("requests_queued", "gauge", "Requests that wait for a turn at a handler.");
        for (handler, _, serving) in &handlers {
            let (_, queued) = serving.settings.gate.load();
            self.sample("requests_queued", handler, queued);
        }
    }
}
