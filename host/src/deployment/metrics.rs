//! Handlers' figures in Prometheus's text format.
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
            let candidate = serving.candidate.as_ref().map(|candidate| {
                (
                    &candidate.running().version,
                    if let Candidate::Canary(_) = candidate { "canary" } else { "shadow" },
                )
            });
            for (version, role) in
                serving.live_version().map(|live| (live, "live")).into_iter().chain(candidate)
            {
                self.sample(
                    "version_info",
                    &format!("{handler},version=\"{}\",role=\"{role}\"", version.number),
                    1,
                );
            }
        }
        self.family(
            "requests_shed_total",
            "counter",
            "Requests that the host answered with 503 in a handler's place.",
        );
        handlers.iter().for_each(|(handler, slot, _)| {
            self.sample("requests_shed_total", handler, slot.shed.load(Relaxed))
        });
        self.family("requests_running", "gauge", "Requests that a handler is running now.");
        handlers.iter().for_each(|(handler, _, now)| {
            self.sample("requests_running", handler, now.settings.gate.load().0)
        });
        self.family("requests_queued", "gauge", "Requests that wait for a turn at a handler.");
        handlers.iter().for_each(|(handler, _, now)| {
            self.sample("requests_queued", handler, now.settings.gate.load().1)
        });
    }
}
