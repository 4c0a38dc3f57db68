//! `wrack serve`.

use std::io::{self, Write};

use anyhow::bail;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::app::{App, AppPath};
use crate::routes;

/// Serve an app, and swap its handlers when their files change
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wrack serve blog.wasm --listen 0.0.0.0:8080")]
pub(crate) struct Serve {
    #[command(flatten)]
    app: AppPath,

    /// The address to listen on [default: the manifest's, or 127.0.0.1:9292]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,

    /// Keep serving the components that were there at the start
    #[arg(long)]
    no_watch: bool,
}

impl Serve {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let App { host, server, listen } = self.app.open()?;
        allow_many_open_files();
        // First, so that a port in use is reported before a long build and not after it.
        let server = server.bind(&self.listen.unwrap_or(listen)).await?;
        let mut signals = Signals::new()?;
        let host = tokio::select! {
            host = host.watch(!self.no_watch).build() => host?,
            () = signals.next() => return Ok(()),
        };

        // Nobody may be reading, which is no reason not to serve.
        let (address, routes) = (server.local_addr(), routes::table(&host.routes()));
        let _ = write!(io::stdout(), "Listening on http://{address}\n{routes}");

        let shutdown = CancellationToken::new();
        let signalled_twice = async {
            signals.next().await;
            tracing::info!("finishing the requests in flight; signal again to stop at once");
            shutdown.cancel();
            signals.next().await;
        };
        tokio::select! {
            () = server.serve(host, shutdown.cancelled()) => Ok(()),
            () = signalled_twice => bail!("stopped with requests in flight"),
        }
    }
}

/// SIGTERM and Ctrl-C.
struct Signals([Signal; 2]);

impl Signals {
    fn new() -> io::Result<Self> {
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    async fn next(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

/// The usual soft limit of 1,024 descriptors is far below `max_connections`.
fn allow_many_open_files() {
    let limit = getrlimit(Resource::Nofile);
    if let Err(cause) = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }) {
        tracing::debug!("cannot raise the limit on open files: {cause}");
    }
}
