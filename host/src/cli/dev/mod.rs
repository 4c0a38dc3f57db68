//! `wrack dev`, which serves an app and rebuilds it whenever its sources change.

mod browser;
mod page;
mod rebuilder;
mod transcript;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use transcript::Transcript;

use self::rebuilder::Rebuilder;
use crate::app::AppPath;
use crate::serve::announce;
use crate::signals::Signals;

/// How often the sources are checked for changes in the background. Each request checks them too.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Build and serve an app, rebuild it when you save, and show errors in the browser
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wrack dev examples/hello")]
pub(crate) struct Dev {
    #[command(flatten)]
    app: AppPath,

    /// The address to listen on [default: the manifest's, or 127.0.0.1:9292]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
}

impl Dev {
    pub(crate) async fn run(self, log_level: Option<tracing::Level>) -> anyhow::Result<()> {
        let app = self.app.find()?;
        let (_, process) = app.describe(wrack::Host::builder())?;
        let transcript = Transcript::default();
        crate::log::for_dev(log_level.or(process.log.level), transcript.clone());
        let server = process.server.bind(&self.listen.unwrap_or(process.listen)).await?;
        if server.local_addr().is_some_and(|address| !address.ip().is_loopback()) {
            tracing::warn!("anyone who can reach this address can read source code in error pages");
        }

        let rebuilder = Rebuilder::open(app, transcript, browser::layer).await?;
        announce(&server, &rebuilder.host);
        let watching = async {
            loop {
                Arc::clone(&rebuilder).catch_up().await;
                tokio::time::sleep(POLL_INTERVAL).await;
            }
        };
        // A signal exits at once, since requests that wait for a build are not worth draining.
        let mut signals = Signals::new()?;
        tokio::select! {
            () = server.serve(rebuilder.host.clone(), std::future::pending()) => {}
            () = watching => {}
            () = signals.next() => {}
        }
        Ok(())
    }
}
