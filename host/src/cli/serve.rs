//! `wrack serve`, which serves an app and reloads it on SIGHUP or when its manifest changes.

use std::fs::DirBuilder;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing::Level;
use wrack::{Handover, Host, Manifest, RecentLog, Server};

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

    /// Take over from the process that runs on this state folder, with no connection refused
    #[arg(long)]
    replace: bool,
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
        let (host, process) = app.describe(Host::builder().watch(!self.no_watch))?;
        let recent_log = RecentLog::default();
        log::for_server(log_level, &process.log, recent_log.clone())?;
        allow_many_open_files();
        let mut admin = process.admin.clone().recent_log(recent_log);
        let mut handover = Handover::default();
        if let Some(state) = self.state.clone().or_else(|| self.default_state(&app)) {
            handover = if self.replace {
                Handover::replace(&state).await?
            } else {
                Handover::claim(&state)?
            };
            admin = admin.socket_in(state);
        }
        // Listen first, so that a port in use is reported before a long build and not after it, and so that
        // a command which comes meanwhile waits for the host.
        let address = self.address(&handover, &process);
        let server =
            inherited.adopt_or_bind(&address, process.server.clone(), &mut handover).await?;
        let admin = admin.open(&mut handover).await?;
        let mut signals = Signals::new()?;
        let hangups = signal(SignalKind::hangup())?;

        let host = handover
            .describe(host)
            .name(self.name.clone().unwrap_or_else(|| default_name(&server)));
        let host = tokio::select! {
            host = host.build() => host?,
            () = signals.next() => return Ok(()),
        };
        let admin = admin.manage(host.clone()).await?;
        let successor = handover.take_over(&host).await?;
        announce(&server, &host);
        if let Some(url) = admin.url() {
            let _ = writeln!(io::stdout(), "The admin API is on {url}");
        }
        systemd::notify_ready();

        let serving = signals.run(async |shutdown| {
            // At a shutdown the admin API outlasts the drain, so that its probes can tell draining from dead.
            // A successor answers them at once.
            let admin_is_over = CancellationToken::new();
            let stopping = async {
                if shutdown.run_until_cancelled(successor.arrived()).await.is_some() {
                    admin_is_over.cancel();
                }
            };
            let serving = async {
                server.serve(host.clone(), stopping).await;
                admin_is_over.cancel();
            };
            tokio::join!(serving, admin.serve(admin_is_over.cancelled()));
        });
        tokio::select! {
            outcome = serving => outcome,
            () = self.keep_reloading(&app, &host, &process, edits, hangups) => Ok(()),
        }
    }

    /// A process that replaces another keeps its socket, unless `--listen` names a different one.
    fn address(&self, handover: &Handover, process: &ProcessSettings) -> String {
        match (&self.listen, handover.address()) {
            (Some(given), _) => given.clone(),
            (None, Some(inherited)) => {
                if ![inherited, Manifest::DEFAULT_LISTEN].contains(&&*process.listen) {
                    tracing::warn!(
                        "the old process's address stays; to move to {}, pass --listen",
                        process.listen
                    );
                }
                inherited.into()
            }
            (None, None) => process.listen.clone(),
        }
    }

    fn default_state(&self, app: &App) -> Option<PathBuf> {
        if let Some(link) = self.app.through_link().filter(|_| !app.state_folder().is_symlink()) {
            tracing::warn!(
                "{} is a symlink. If it is pointed at a new release, the versions, sessions and stores in \
                 {} stay behind with the old one; keep them elsewhere with --state",
                link.display(),
                app.state_folder().display()
            );
        }
        create_state_beside(app)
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
fn create_state_beside(app: &App) -> Option<PathBuf> {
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
