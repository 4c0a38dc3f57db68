//! `wrack deploy`, which uploads a component or an app to a running host.

use std::io::{self, Write};

use anyhow::{Context, anyhow};
use bytes::Bytes;
use bytesize::ByteSize;
use http::Method;
use serde::{Deserialize, Serialize};
use wrack::{Bundle, Sticky};

use super::client::{Refused, handler_url};
use super::progress::Progress;
use super::{HandlerArgs, outcome};
use crate::component::{Content, Source};
use crate::pack;

/// Put a version of an app or a handler live on the running host, at once or after a trial
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  wrack deploy blog examples/blog --preview\n  wrack deploy blog blog.wasm -m 'faster search' --canary 10"
)]
pub(crate) struct Deploy {
    #[command(flatten)]
    handler: HandlerArgs,
    /// An app's folder, a bundle, a component, or oci://REGISTRY/NAME:TAG
    file: Source,
    #[command(flatten)]
    options: Options,
}

/// The flags are the admin API's query.
#[derive(clap::Args, Serialize)]
struct Options {
    /// A note to keep with the version
    #[arg(short, long)]
    message: Option<String>,
    /// Make a new handler at this path, with no grants
    #[arg(long, value_name = "PATH")]
    route: Option<String>,
    /// Send this share of the requests to the version, until `promote` or `abort`
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    canary: Option<u8>,
    /// Keep each client on one version, by cookie:NAME or header:NAME
    #[arg(long, value_name = "BY", requires = "canary")]
    sticky: Option<Sticky>,
    /// How many requests the canary answers before it is judged [default: 20]
    #[arg(long, value_name = "COUNT", requires = "canary")]
    min_requests: Option<u32>,
    /// Roll back if its error rate is clearly this many points above the live one's [default: 5]
    #[arg(long, value_name = "PERCENT", requires = "canary", value_parser = percent)]
    error_margin: Option<u8>,
    /// Raise the share in steps while the canary is healthy, and promote it. This judges 4xx and latency too
    #[arg(long, requires = "canary")]
    #[serde(skip_serializing_if = "is_off")]
    auto: bool,
    /// The least time at each share, such as 5m [default: 10s]
    #[arg(long, value_name = "TIME", requires = "auto")]
    step: Option<String>,
    /// Only compare its answers to copies of GET and HEAD requests, until `promote` or `abort`
    #[arg(long, conflicts_with = "canary")]
    shadow: bool,
    /// Have the shadow answer POST and every other method too. What it would write is compared, and not done
    #[arg(long, requires = "shadow")]
    #[serde(skip_serializing_if = "is_off")]
    all_methods: bool,
    /// First replay the recorded successes on the version, and refuse it if any now fails
    #[arg(long)]
    #[serde(skip_serializing_if = "is_off")]
    verify: bool,
    /// Give an app's version no traffic, and print a secret link that puts one browser on it
    #[arg(long, conflicts_with_all = ["canary", "shadow"])]
    #[serde(skip_serializing_if = "is_off")]
    preview: bool,
    /// Check all of it, list what would change, and change nothing
    #[arg(long)]
    #[serde(skip_serializing_if = "is_off")]
    dry_run: bool,
}

impl Deploy {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let content = self.file.read().await?;
        let deploying = async {
            let (content, sent) = match content {
                Content::Component(component) => (component, None),
                Content::App(bundle) => {
                    let (content, sent) = self.what_is_lacking(&bundle).await?;
                    (content, Some(sent))
                }
            };
            anyhow::Ok((self.upload(content).await?, sent))
        };
        let deployed = deploying.await;
        if let Err(error) = &deployed
            && let Some(refused @ Refused { verification: Some(verification), .. }) =
                error.downcast_ref()
        {
            let json = serde_json::to_string_pretty(refused)? + "\n";
            let report =
                if self.handler.session.json { json } else { outcome::examples(verification) };
            io::stdout().write_all(report.as_bytes())?;
        }
        let (answer, sent) = deployed.with_context(|| format!("cannot deploy {}", self.file))?;
        if let Some(sent) = sent.filter(|_| !self.handler.session.json) {
            writeln!(io::stdout(), "{sent}")?;
        }
        self.handler.print_outcome(&answer)
    }

    /// Asks the host which contents it lacks. Returns the bundle with only those, and a sentence about it.
    async fn what_is_lacking(&self, bundle: &Bundle) -> anyhow::Result<(Bytes, String)> {
        #[derive(Deserialize)]
        struct Answer {
            lacking: Vec<String>,
        }
        let index = bundle.with_only(&[]).to_bytes();
        let answer = self.handler.ask(Method::POST, "/lacking", index.to_vec()).await?;
        let Answer { lacking } = serde_json::from_slice(&answer)?;
        let content = bundle.with_only(&lacking).to_bytes();
        let size = ByteSize(content.len().saturating_sub(index.len()) as u64);
        Ok((
            content,
            format!(
                "Of {}, the host lacked {}. Uploaded {size}.",
                pack::summary(bundle),
                lacking.len()
            ),
        ))
    }

    async fn upload(&self, content: Bytes) -> anyhow::Result<Bytes> {
        let url = format!(
            "{}/deploy?{}",
            handler_url(&self.handler.name)?,
            serde_urlencoded::to_string(&self.options)?
        );
        let length = content.len();
        let (body, progress) = Progress::of(content);
        let what = self.file.to_string();
        tokio::select! {
            answer = self.handler.session.client.send(Method::POST, &url, length, body) => answer,
            never = progress.show(&what) => match never {},
        }
    }
}

/// A flag that is off is left out of the query, so that a host from before the flag takes the rest.
fn is_off(flag: &bool) -> bool {
    !flag
}

fn percent(text: &str) -> anyhow::Result<u8> {
    let number = text.trim_end_matches('%').parse().ok().filter(|&number| number <= 100);
    number.ok_or_else(|| anyhow!("write a whole number of percent, up to 100"))
}
