//! The arguments that the managing commands share: which host to ask, about which app or handler, and how
//! to print its answer.

use std::io::{self, Write};

use anyhow::{bail, ensure};
use bytes::Bytes;
use http::Method;
use serde::de::DeserializeOwned;
use wrack::Outcome;

use super::client::{Client, handler_url};
use super::outcome;
use crate::columns::printable;

#[derive(clap::Args)]
pub(crate) struct HandlerArgs {
    /// The app or the handler
    pub(super) name: String,
    #[command(flatten)]
    pub(super) session: ClientArgs,
}

impl HandlerArgs {
    pub(super) async fn change(&self, method: Method, action: &str) -> anyhow::Result<()> {
        self.print_outcome(&self.ask(method, action, Vec::new()).await?)
    }

    pub(super) async fn ask(
        &self,
        method: Method,
        action: &str,
        body: Vec<u8>,
    ) -> anyhow::Result<Bytes> {
        self.session.client.ask(method, &(handler_url(&self.name)? + action), body).await
    }

    /// Prints the outcome of a change, and fails if the version is unhealthy or any host could not apply it.
    pub(super) fn print_outcome(&self, answer: &[u8]) -> anyhow::Result<()> {
        let admin = self.session.client.admin.as_deref();
        self.session
            .print(answer, |outcome: Outcome| outcome::describe(&self.name, &outcome, admin))?;
        let Outcome { failed, warnings, unhealthy, dry_run, .. } = serde_json::from_slice(answer)?;
        // A dry run's warnings are a part of its report.
        for warning in warnings.iter().filter(|_| !dry_run) {
            eprintln!("warning: {}", printable(warning));
        }
        if let Some(problem) = unhealthy {
            bail!("it is live, since the old version cannot run on the new schema, but: {problem}");
        }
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

/// The arguments of a command that lists something, of one app or handler or of all.
#[derive(clap::Args)]
pub(crate) struct NameArgs {
    /// The app or the handler [default: all]
    name: Option<String>,
    #[command(flatten)]
    pub(super) session: ClientArgs,
}

impl NameArgs {
    pub(super) async fn ask(
        &self,
        method: Method,
        path: &str,
        after: Option<u64>,
    ) -> anyhow::Result<Bytes> {
        let query = serde_urlencoded::to_string((("name", &self.name), ("after", after)))?;
        self.session.client.or_dev().ask(method, &format!("{path}?{query}"), Vec::new()).await
    }
}

/// Which host to ask, and how to print its answer.
#[derive(clap::Args)]
pub(crate) struct ClientArgs {
    #[command(flatten)]
    pub(super) client: Client,
    /// Print the admin API's JSON
    #[arg(long)]
    pub(super) json: bool,
}

impl ClientArgs {
    pub(super) fn print<T: DeserializeOwned>(
        &self,
        answer: &[u8],
        describe: impl FnOnce(T) -> String,
    ) -> anyhow::Result<()> {
        let text = if self.json {
            String::from_utf8_lossy(answer).into()
        } else {
            describe(serde_json::from_slice(answer)?)
        };
        Ok(io::stdout().write_all(text.as_bytes())?)
    }
}
