//! The commands that manage a running host through its admin API.

mod client;
mod deploy;
mod kv;
mod report;

use std::io::{self, Write};

use anyhow::ensure;
use bytes::Bytes;
use http::Method;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use wrack::{HandlerStatus, HostStatus, Outcome, StoreStatus};

use self::client::{Client, handler_url};

#[derive(clap::Subcommand)]
pub(crate) enum Manage {
    Deploy(deploy::Deploy),

    /// Make a handler's canary or shadow its live version
    #[command(after_help = "Example:\n  wrack promote blog")]
    Promote(Named),

    /// Drop a handler's canary or shadow, or else go back to its version before
    #[command(after_help = "Example:\n  wrack rollback blog --to 3")]
    Rollback {
        #[command(flatten)]
        handler: Named,
        /// Go to this version, by the number that `wrack versions` shows
        #[arg(long, value_name = "VERSION")]
        to: Option<u64>,
    },

    /// List a handler's versions and its history
    #[command(after_help = "Example:\n  wrack versions blog")]
    Versions(Named),

    /// Take a handler out of service, until a deploy or a rollback
    #[command(after_help = "Example:\n  wrack remove blog")]
    Remove(Named),

    /// Show what each handler is running, and how it is doing
    #[command(after_help = "Example:\n  wrack status --json")]
    Status(Session),

    /// Look into the key-value stores, and clean them up
    #[command(subcommand, after_help = "Examples:\n  wrack kv list\n  wrack kv get blog motto")]
    Kv(kv::Kv),
}

#[derive(clap::Args)]
pub(crate) struct Named {
    /// The handler
    name: String,
    #[command(flatten)]
    session: Session,
}

/// Which host to ask, and how to print its answer.
#[derive(clap::Args)]
pub(crate) struct Session {
    #[command(flatten)]
    client: Client,
    /// Print the admin API's JSON
    #[arg(long)]
    json: bool,
}

#[derive(Deserialize)]
struct Handlers {
    handlers: Vec<HandlerStatus>,
    #[serde(default)]
    hosts: Vec<HostStatus>,
    hosts_error: Option<String>,
    #[serde(default)]
    stores: Vec<StoreStatus>,
}

impl Manage {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Deploy(deploy) => deploy.run().await,
            Self::Kv(kv) => kv.run().await,
            Self::Promote(handler) => handler.change(Method::POST, "/promote").await,
            Self::Rollback { handler, to } => {
                let query = to.map(|version| format!("?to={version}")).unwrap_or_default();
                handler.change(Method::POST, &format!("/rollback{query}")).await
            }
            Self::Remove(handler) => handler.change(Method::DELETE, "").await,
            Self::Versions(Named { name, session }) => {
                let answer =
                    session.client.ask(Method::GET, &handler_url(&name)?, Vec::new()).await?;
                session.print(&answer, |status| report::versions(&status))
            }
            Self::Status(session) => {
                let answer = session.client.ask(Method::GET, "/handlers", Vec::new()).await?;
                session.print(&answer, |Handlers { handlers, hosts, hosts_error, stores }| {
                    let gap = if stores.is_empty() { "" } else { "\n" };
                    report::status(&handlers)
                        + gap
                        + &report::stores(&stores)
                        + &report::hosts(&hosts, hosts_error)
                })
            }
        }
    }
}

impl Named {
    async fn change(&self, method: Method, action: &str) -> anyhow::Result<()> {
        self.conclude(&self.ask(method, action, Vec::new()).await?)
    }

    async fn ask(&self, method: Method, action: &str, body: Vec<u8>) -> anyhow::Result<Bytes> {
        self.session.client.ask(method, &(handler_url(&self.name)? + action), body).await
    }

    /// Prints the outcome of a change, and fails if a host has been left behind.
    fn conclude(&self, answer: &[u8]) -> anyhow::Result<()> {
        self.session.print(answer, |outcome: Outcome| report::outcome(&self.name, &outcome))?;
        let Outcome { failed, .. } = serde_json::from_slice(answer)?;
        let failures: String = failed
            .iter()
            .map(|failure| format!("\n  {}: {}", failure.host, failure.reason))
            .collect();
        ensure!(
            failed.is_empty(),
            "the change is made, but these hosts run what they had:{failures}"
        );
        Ok(())
    }
}

impl Session {
    fn print<T: DeserializeOwned>(
        &self,
        answer: &[u8],
        describe: impl FnOnce(T) -> String,
    ) -> anyhow::Result<()> {
        let text = match self.json {
            true => String::from_utf8_lossy(answer).into(),
            false => describe(serde_json::from_slice(answer)?),
        };
        Ok(io::stdout().write_all(text.as_bytes())?)
    }
}
