//! `wrack serve`, which serves an app and reloads it on SIGHUP or when its manifest changes.

use std::fs::DirBuilder;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::Level;
use wrack::{Host, Server};

use crate::app::{App, AppPath, ProcessSettings};
use crate::edits::Edits;
use crate::signals::Signals;
use crate::systemd::{self, InheritedSocket};
use crate::{log, routes};

/// Serve an app, and swap its handlers when their files change
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wrack serve blog.wasm --listen 0.0.0.0:8080")]
pub(crate) struct Serve {
    #[command(flatten)]
    app: AppPath,

    /// The address to listen on, or unix:PATH [default: the manifest's, or 127.0.0.1:9292]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,

    /// The folder for versions, compiled code and the admin socket [default: .wrack beside the app]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,

    /// What to call this host among those that share a state [default: MACHINE:PORT]
    #[arg(long, value_name = "NAME")]
    name: Option<String>,

    /// Leave changes to files unread until SIGHUP
    #[arg(long)]
    no_watch: bool,
}

impl Serve {
    pub(crate) async fn run(
        self,
        log_level: Option<Level>,
        inherited: InheritedSocket,
    ) -> anyhow::Result<()> {
        let app = self.app.find()?;
        let watched_manifest = if self.no_watch { None } else { app.manifest() };
        let edits = Edits::new(watched_manifest).await;
        let (mut host, process) = app.describe(Host::builder().watch(!self.no_watch))?;
        log::for_server(log_level, &process.log)?;
        allow_many_open_files();
        // Listen first, so that a port in use is reported before a long build and not after it.
        let address = self.listen.as_ref().unwrap_or(&process.listen);
        let server = inherited.adopt_or_bind(address, process.server.clone()).await?;
        let mut signals = Signals::new()?;
        let hangups = signal(SignalKind::hangup())?;

        let mut admin = process.admin.clone();
        if let Some(state) = self.state.clone().or_else(|| default_state(&app)) {
            host = host.state_folder(&state);
            admin = admin.socket_in(state);
        }
        let host = host.name(self.name.clone().unwrap_or_else(|| default_name(&server)));
        let host = tokio::select! {
            host = host.build() => host?,
            () = signals.next() => return Ok(()),
        };
        let admin = admin.bind(host.clone()).await?;
        announce(&server, &host);
        if let Some(address) = admin.local_addr() {
            let _ = writeln!(io::stdout(), "The admin API is on http://{address}");
        }
        systemd::notify_ready();

        let serving = signals.run(async |shutdown| {
            // The admin API outlasts the drain, so that its probes can tell draining from dead.
            admin.serve(server.serve(host.clone(), shutdown.cancelled())).await;
        });
        tokio::select! {
            outcome = serving => outcome,
            () = self.keep_reloading(&app, &host, &process, edits, hangups) => Ok(()),
        }
    }

    async fn keep_reloading(
        &self,
        app: &App,
        host: &Host,
        process: &ProcessSettings,
        mut edits: Edits,
        mut hangups: Signal,
    ) {
        loop {
            tokio::select! {
                () = edits.next() => {}
                _ = hangups.recv() => {}
            }
            let reloading = async {
                let (builder, wanted) = app.describe(Host::builder().watch(!self.no_watch))?;
                if wanted != *process {
                    tracing::warn!(
                        "a change to `listen`, [server], [tls], [admin] or [log] takes effect at the next start"
                    );
                }
                host.reload(builder).await
            };
            match reloading.await {
                Ok(()) => tracing::info!("the app is reloaded"),
                Err(error) => {
                    tracing::error!("the app is not reloaded, and serves as before: {error}")
                }
            }
        }
    }
}

/// Prints the URL and the routes. A closed stdout is ignored, since it is no reason not to serve.
pub(crate) fn announce(server: &Server, host: &Host) {
    let _ =
        write!(io::stdout(), "Listening on {}\n{}", server.url(), routes::table(&host.routes()));
}

/// Names the host `MACHINE:PORT`. That stays the same after a restart, so the new process takes the
/// old one's place in `wrack status`.
fn default_name(server: &Server) -> String {
    let url = server.url();
    let machine = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    format!("{}:{}", machine.trim(), url.rsplit(':').next().unwrap_or(&url))
}

/// Creates the state folder beside the app. Returns `None` if that is not allowed, since an app on a
/// read-only volume can still be served without saved state.
fn default_state(app: &App) -> Option<PathBuf> {
    let folder = app.state_folder();
    let read_only = [ErrorKind::ReadOnlyFilesystem, ErrorKind::PermissionDenied];
    match DirBuilder::new().mode(0o700).create(&folder) {
        Err(cause) if read_only.contains(&cause.kind()) => {
            let folder = folder.display();
            tracing::warn!(
                "cannot make {folder} ({cause}), so there is no history and no admin socket; see --state"
            );
            None
        }
        _ => Some(folder),
    }
}

/// Raises the soft limit on open files to the hard one. The usual 1,024 is far below `max_connections`.
fn allow_many_open_files() {
    let limit = getrlimit(Resource::Nofile);
    if let Err(cause) = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }) {
        tracing::debug!("cannot raise the limit on open files: {cause}");
    }
}
