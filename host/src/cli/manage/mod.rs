//! The commands that manage a running host through its admin API.

mod arguments;
mod client;
mod dashboard;
mod deploy;
mod errors;
mod jobs;
mod kv;
mod logs;
mod outcome;
mod place;
mod progress;
mod replay;
mod report;

use http::Method;
use serde::Deserialize;
use wrack::{HandlerStatus, HostStatus, StoreStatus};

use self::arguments::{ClientArgs, HandlerArgs};
use self::client::handler_url;

#[derive(clap::Subcommand)]
pub(crate) enum Manage {
    Deploy(deploy::Deploy),

    /// Make the canary, shadow or preview the live version
    #[command(after_help = "Example:\n  wrack promote blog")]
    Promote(HandlerArgs),

    /// Drop the canary, shadow or preview, and leave the live version as it is
    #[command(after_help = "Example:\n  wrack abort blog")]
    Abort(HandlerArgs),

    /// Drop the canary, shadow or preview, or else go back to the version before
    #[command(after_help = "Example:\n  wrack rollback blog --to 3")]
    Rollback {
        #[command(flatten)]
        handler: HandlerArgs,
        /// Go to this version, by the number that `wrack versions` shows
        #[arg(long, value_name = "VERSION")]
        to: Option<u64>,
    },

    /// List the versions and the history of an app or a handler
    #[command(after_help = "Example:\n  wrack versions blog")]
    Versions(HandlerArgs),

    /// Take an app or a handler out of service, until a deploy or a rollback
    #[command(after_help = "Example:\n  wrack remove blog")]
    Remove(HandlerArgs),

    /// Show what each app and handler is running, and how it is doing
    #[command(after_help = "Example:\n  wrack status --json")]
    Status(ClientArgs),

    Errors(errors::Errors),
    Jobs(jobs::Jobs),
    Logs(logs::Logs),
    Recordings(errors::Recordings),
    Replay(replay::Replay),

    /// Print a link to the running host's web page
    #[command(after_help = "Example:\n  wrack dashboard")]
    Dashboard(ClientArgs),

    /// Look into the key-value stores, and clean them up
    #[command(subcommand, after_help = "Examples:\n  wrack kv list\n  wrack kv get blog motto")]
    Kv(kv::Kv),
}

#[derive(Deserialize)]
struct Handlers {
    handlers: Vec<HandlerStatus>,
    #[serde(default)]
    apps: Vec<HandlerStatus>,
    #[serde(default)]
    hosts: Vec<HostStatus>,
    hosts_error: Option<String>,
    #[serde(default)]
    stores: Vec<StoreStatus>,
}

impl Handlers {
    fn describe(self) -> String {
        let mut tables = Vec::new();
        if !self.handlers.is_empty() || self.apps.is_empty() {
            tables.push(report::status("HANDLER", &self.handlers));
        }
        if !self.apps.is_empty() {
            tables.extend([report::status("APP", &self.apps), report::usage(&self.apps)]);
        }
        if !self.stores.is_empty() {
            tables.push(report::stores(&self.stores));
        }
        tables.join("\n") + &report::hosts(&self.hosts, self.hosts_error)
    }
}

impl Manage {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Deploy(deploy) => deploy.run().await,
            Self::Errors(errors) => errors.run().await,
            Self::Jobs(jobs) => jobs.run().await,
            Self::Logs(logs) => logs.run().await,
            Self::Recordings(recordings) => recordings.run().await,
            Self::Replay(replay) => replay.run().await,
            Self::Dashboard(session) => dashboard::run(&session).await,
            Self::Kv(kv) => kv.run().await,
            Self::Promote(handler) => handler.change(Method::POST, "/promote").await,
            Self::Abort(handler) => handler.change(Method::POST, "/abort").await,
            Self::Rollback { handler, to } => {
                let query = to.map(|version| format!("?to={version}")).unwrap_or_default();
                handler.change(Method::POST, &format!("/rollback{query}")).await
            }
            Self::Remove(handler) => handler.change(Method::DELETE, "").await,
            Self::Versions(HandlerArgs { name, session }) => {
                let answer =
                    session.client.ask(Method::GET, &handler_url(&name)?, Vec::new()).await?;
                session.print(&answer, |status| report::versions(&status))
            }
            Self::Status(session) => {
                let answer = session.client.ask(Method::GET, "/handlers", Vec::new()).await?;
                session.print(&answer, Handlers::describe)
            }
        }
    }
}
