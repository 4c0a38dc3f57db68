//! Ends a server on SIGTERM or Ctrl-C.

use std::io;

use anyhow::bail;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio_util::sync::CancellationToken;

/// Listens for SIGTERM and SIGINT, which are treated alike.
pub(crate) struct Signals([Signal; 2]);

impl Signals {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    pub(crate) async fn next(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }

    /// Runs `serve` to its end. The first signal cancels its token, and the second cuts it short.
    pub(crate) async fn run(
        mut self,
        serve: impl AsyncFnOnce(&CancellationToken),
    ) -> anyhow::Result<()> {
        let shutdown = CancellationToken::new();
        let signalled_twice = async {
            self.next().await;
            tracing::info!("finishing the requests in flight; signal again to stop at once");
            shutdown.cancel();
            self.next().await;
        };
        tokio::select! {
            () = serve(&shutdown) => Ok(()),
            () = signalled_twice => bail!("stopped with requests in flight"),
        }
    }
}
