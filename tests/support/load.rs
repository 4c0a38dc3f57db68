//! Steady traffic in the background, to show that a change fails no request.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use super::{PATIENCE, Served};

pub(crate) struct Load {
    stop: Arc<AtomicBool>,
    client: JoinHandle<Vec<String>>,
}

impl Load {
    /// Has had its first answer when this returns.
    pub(crate) fn start(served: &Served, url: &'static str) -> Self {
        let mut connection = served.connect();
        let mut ask = move || {
            let reply = connection.start("GET", url, &[], "").reply();
            assert_eq!(reply.status, 200, "{}", reply.text());
            reply.text().to_owned()
        };
        let mut answers = vec![ask()];
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = Arc::clone(&stop);
        let start = Instant::now();
        let client = thread::spawn(move || {
            while !stopped.load(Ordering::Relaxed) && start.elapsed() < PATIENCE {
                answers.push(ask());
                answers.dedup();
            }
            answers.push(ask());
            answers.dedup();
            answers
        });
        Self { stop, client }
    }

    /// Asserts that every request got 200, and returns the answers in order, without repeats.
    pub(crate) fn finish(self) -> Vec<String> {
        self.stop.store(true, Ordering::Relaxed);
        self.client.join().expect("a request failed")
    }
}
