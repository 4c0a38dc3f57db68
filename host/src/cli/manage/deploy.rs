//! `wrack deploy`, which uploads a component to a running host.

use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use bytesize::ByteSize;
use http::Method;
use serde::Serialize;
use wrack::Sticky;

use super::HandlerArgs;
use crate::component::Source;

/// Put a version live on the running host, at once or as a canary or a shadow
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wrack deploy blog blog.wasm -m 'faster search' --canary 10")]
pub(crate) struct Deploy {
    #[command(flatten)]
    handler: HandlerArgs,
    /// The component: a file, or oci://REGISTRY/NAME:TAG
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
    /// Send this share of the requests to the version, until `promote` or `rollback`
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
    /// Only compare its answers to copies of GET and HEAD requests, until `promote` or `rollback`
    #[arg(long, conflicts_with = "canary")]
    shadow: bool,
}

impl Deploy {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let file = &self.file;
        let component = Vec::from(self.file.read().await?);
        let size = ByteSize(component.len() as u64);
        let action = format!("/deploy?{}", serde_urlencoded::to_string(&self.options)?);

        let progress = async {
            let start = Instant::now();
            for pause in [1, 4].into_iter().chain(std::iter::repeat(5)) {
                tokio::time::sleep(Duration::from_secs(pause)).await;
                eprintln!("Compiling and trying {file} ({size}): {} s", start.elapsed().as_secs());
            }
        };
        tokio::select! {
            answer = self.handler.ask(Method::POST, &action, component) => {
                self.handler.print_outcome(&answer.with_context(|| format!("cannot deploy {file}"))?)
            }
            () = progress => unreachable!("it goes on for ever"),
        }
    }
}

fn percent(text: &str) -> anyhow::Result<u8> {
    let number = text.trim_end_matches('%').parse().ok().filter(|&number| number <= 100);
    number.ok_or_else(|| anyhow!("write a whole number of percent, up to 100"))
}
