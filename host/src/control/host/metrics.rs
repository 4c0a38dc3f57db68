//! Reports the host's metrics to Prometheus.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::deployment::Metrics;
use crate::{Host, QueueStatus, StoreStatus, Usage};

impl Host {
    /// The host's metrics, in Prometheus's text format. The key-value stores' sizes are those that
    /// [`stores`](Self::stores) last gave, so call that first.
    pub fn metrics(&self) -> String {
        let mut metrics = Metrics::default();
        let configuration = self.0.registry.configuration.load();
        metrics.add_handlers(&self.all_slots());
        self.add_app_metrics(&mut metrics);
        let tracer = configuration.stack.tracer.as_ref();
        let dropped = tracer.map_or(0, |tracer| tracer.dropped.load(Ordering::Relaxed) as usize);
        let resources = &configuration.resources;
        metrics.single(
            "memory_bytes",
            "gauge",
            "Memory of instances and buffered bodies.",
            resources.budget.used(),
        );
        metrics.single(
            "memory_limit_bytes",
            "gauge",
            "The budget for that memory.",
            resources.budget.limit(),
        );
        metrics.single(
            "instances",
            "gauge",
            "Instances of all handlers, warm ones included.",
            self.0.registry.repository.engines.instances(),
        );
        metrics.single(
            "subscribers",
            "gauge",
            "Live connections that are held.",
            resources.hub.subscribers(),
        );
        metrics.single(
            "spans_dropped_total",
            "counter",
            "Spans that did not reach the collector.",
            dropped,
        );
        self.add_store_metrics(&mut metrics);
        self.add_job_metrics(&mut metrics);
        metrics.0
    }

    fn add_app_metrics(&self, metrics: &mut Metrics) {
        type AppFigure = fn(&Usage) -> f64;
        let families: [(_, _, _, AppFigure); 4] = [
            ("app_requests_total", "counter", "Requests to an app.", |usage| usage.requests as f64),
            (
                "app_cpu_seconds_total",
                "counter",
                "Time that an app's handlers have computed for.",
                |usage| usage.cpu_seconds,
            ),
            (
                "app_memory_bytes",
                "gauge",
                "Memory of an app's instances and buffered bodies.",
                |usage| usage.memory_bytes as f64,
            ),
            ("app_storage_bytes", "gauge", "What an app has stored, as last measured.", |usage| {
                usage.storage_bytes as f64
            }),
        ];
        let apps = self.0.registry.apps();
        for (name, kind, help, figure) in families.into_iter().filter(|_| !apps.is_empty()) {
            metrics.family(name, kind, help);
            for app in &apps {
                metrics.sample(name, &format!("app=\"{}\"", app.name()), figure(&app.usage()));
            }
        }
    }

    fn add_job_metrics(&self, metrics: &mut Metrics) {
        type QueueFigure = fn(&QueueStatus) -> f64;
        let families: [(_, _, QueueFigure); 4] = [
            ("jobs_waiting", "Jobs that wait.", |queue| queue.waiting as f64),
            ("jobs_running", "Jobs that are running, on any host.", |queue| queue.running as f64),
            ("jobs_failed", "Jobs that have failed for good.", |queue| queue.failed as f64),
            ("jobs_late_seconds", "How long the first job in line has been due.", |queue| {
                queue.late_seconds
            }),
        ];
        let queues = self.0.jobs.last_queues();
        let granted = self
            .all_slots()
            .into_iter()
            .filter(|slot| slot.serving.load().settings.grants().jobs.is_some());
        let handlers: Vec<_> = granted.map(|slot| Arc::clone(&slot.name)).collect();
        for (name, help, figure) in families.into_iter().filter(|_| !handlers.is_empty()) {
            metrics.family(name, "gauge", help);
            for handler in &handlers {
                let queue = queues.iter().find(|queue| *queue.handler == **handler);
                metrics.sample(name, &format!("handler=\"{handler}\""), queue.map_or(0.0, figure));
            }
        }
    }

    /// Adds the key-value stores' sizes as they were last read, and the state of the disk.
    fn add_store_metrics(&self, metrics: &mut Metrics) {
        type StoreFigure = fn(&StoreStatus) -> Option<u64>;
        let families: [(_, _, StoreFigure); 3] = [
            ("kv_keys", "Keys in a key-value store.", |store| Some(store.keys)),
            ("kv_bytes", "Bytes of a store's keys and values.", |store| Some(store.bytes)),
            ("kv_limit_bytes", "The `max_kv` of a store's handler.", |store| store.limit),
        ];
        let stores = self.0.last_stores.lock().clone();
        for (name, help, figure) in families {
            metrics.family(name, "gauge", help);
            for (store, value) in stores.iter().filter_map(|store| Some((store, figure(store)?))) {
                let label =
                    store.name.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
                metrics.sample(name, &format!("store=\"{label}\""), value);
            }
        }
        if let Some(disk) = &self.0.registry.data().disk {
            metrics.single(
                "state_disk_free_bytes",
                "gauge",
                "Free space on the state folder's disk.",
                disk.space().free,
            );
            metrics.single(
                "state_disk_low",
                "gauge",
                "1 while handlers' writes are refused for lack of space.",
                u8::from(disk.note_if_low()),
            );
        }
    }
}
