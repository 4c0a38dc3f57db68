//! `wrack dev`, which serves an app and rebuilds it whenever its sources change.

mod browser;
mod failure;
mod page;
mod rebuilder;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use wrack::{Admin, Handover, Host, RecentLog};

use self::rebuilder::Rebuilder;
use crate::app::{AppPath, DEV_FOLDER};
use crate::serve::announce;
use crate::signals::Signals;
use crate::vendor::Vendor;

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
        let log = RecentLog::default();
        crate::log::for_dev(log_level.or(process.log.level), log.clone());
        let server = process.server.bind(&self.listen.unwrap_or(process.listen)).await?;
        if server.local_addr().is_some_and(|address| !address.ip().is_loopback()) {
            tracing::warn!("anyone who can reach this address can read source code in error pages");
        }

        Vendor::note_if_older(&app.folder());
        let folder = app.state_folder().join(DEV_FOLDER);
        let rebuilder = Rebuilder::open(app, log.clone(), browser::layer).await?;
        let admin = open_admin(&folder, &rebuilder.host, log).await;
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
            () = admin => {}
            () = signals.next() => {}
        }
        Ok(())
    }
}

/// Opens the socket through which `wrack errors`, `replay` and the like reach this host, and returns the future
/// that serves it. The app can be worked on without one.
async fn open_admin(
    folder: &Path,
    host: &Host,
    log: RecentLog,
) -> impl Future<Output = ()> + use<> {
    let opening = async {
        let lock = Handover::claim(folder)?;
        let admin = Admin::builder().socket_in(folder).recent_log(log).bind(host.clone()).await?;
        Ok::<_, wrack::Error>((lock, admin))
    };
    let opened = opening.await.inspect_err(|error| {
        tracing::warn!(
            "`wrack errors`, `replay` and `dashboard` will not reach this host: {error}"
        );
    });
    async move {
        match opened {
            Ok((_lock, admin)) => admin.serve(std::future::pending()).await,
            Err(_) => std::future::pending().await,
        }
    }
}
