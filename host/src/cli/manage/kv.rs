//! `wrack kv`, which reads and changes the key-value stores of a running host.

use std::io::{self, IsTerminal, Read, Write};

use anyhow::ensure;
use http::Method;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use wrack::StoreStatus;

use super::client::Client;
use super::{ClientArgs, report};
use crate::columns::printable;
use crate::consent;

/// One byte more than a value may have, which is enough for the host to refuse it.
const MAX_INPUT: u64 = (1 << 20) + 1;

#[derive(clap::Subcommand)]
pub(crate) enum Kv {
    /// List the stores and their sizes, or the keys of one
    #[command(after_help = "Examples:\n  wrack kv list\n  wrack kv list blog --prefix draft:")]
    List {
        /// A handler's name, or shared:NAME. An app's has APP/ before it
        store: Option<String>,
        /// Only the keys that start with this
        #[arg(long, requires = "store")]
        prefix: Option<String>,
        #[command(flatten)]
        session: ClientArgs,
    },
    /// Print a key's value, as it is stored
    #[command(after_help = "Example:\n  wrack kv get blog motto")]
    Get(Key),
    /// Set a key. The SDK's `get` reads JSON, so give text its quotes
    #[command(after_help = "Example:\n  wrack kv set shared:settings motto '\"Less is more\"'")]
    Set {
        #[command(flatten)]
        key: Key,
        /// The value [default: standard input]
        #[arg(allow_negative_numbers = true)]
        value: Option<String>,
        /// Have it expire after this time, such as 90s or 2h
        #[arg(long, value_name = "TIME")]
        ttl: Option<String>,
    },
    /// Delete a key
    #[command(after_help = "Example:\n  wrack kv delete blog motto")]
    Delete(Key),
    /// Delete all of a store's keys
    #[command(after_help = "Example:\n  wrack kv clear blog")]
    Clear {
        /// A handler's name, or shared:NAME. An app's has APP/ before it
        store: String,
        /// Do not ask first, as it does at a terminal
        #[arg(short, long)]
        yes: bool,
        #[command(flatten)]
        client: Client,
    },
}

#[derive(clap::Args)]
pub(crate) struct Key {
    /// A handler's name, or shared:NAME. An app's has APP/ before it
    store: String,
    /// The key
    key: String,
    #[command(flatten)]
    client: Client,
}

#[derive(Deserialize)]
struct Stores {
    stores: Vec<StoreStatus>,
}

#[derive(Deserialize)]
struct Keys {
    keys: Vec<String>,
}

#[derive(Deserialize)]
struct Deleted {
    deleted: u64,
}

impl Kv {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::List { store: None, session, .. } => {
                let answer = session.client.ask(Method::GET, "/kv", Vec::new()).await?;
                session.print(&answer, |Stores { stores }| report::stores(&stores))
            }
            Self::List { store: Some(store), prefix, session } => {
                list_keys(&session, &store, &prefix.unwrap_or_default()).await
            }
            Self::Get(key) => {
                let value = key.client.ask(Method::GET, &key.url()?, Vec::new()).await?;
                if io::stdout().is_terminal() {
                    let text = printable(&String::from_utf8_lossy(&value));
                    return Ok(writeln!(io::stdout(), "{text}")?);
                }
                Ok(io::stdout().write_all(&value).and_then(|()| io::stdout().flush())?)
            }
            Self::Set { key, value, ttl } => {
                let mut bytes = value.clone().unwrap_or_default().into_bytes();
                if value.is_none() {
                    io::stdin().take(MAX_INPUT).read_to_end(&mut bytes)?;
                }
                let ttl = ttl.map(|ttl| format!("&ttl={}", encode(&ttl))).unwrap_or_default();
                key.client.ask(Method::PUT, &(key.url()? + &ttl), bytes).await.map(drop)
            }
            Self::Delete(key) => delete(&key.client, &key.store, &key.url()?).await,
            Self::Clear { store, yes, client } => {
                if !yes && io::stdin().is_terminal() {
                    consent::ask(&format!("Delete every key of {store}?"))?;
                }
                delete(&client, &store, &store_url(&store)?).await
            }
        }
    }
}

impl Key {
    fn url(&self) -> anyhow::Result<String> {
        Ok(format!("{}/value?key={}", store_url(&self.store)?, encode(&self.key)))
    }
}

fn encode(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

fn store_url(store: &str) -> anyhow::Result<String> {
    // No escaping could keep these from being read as part of the path.
    ensure!(!matches!(store, "" | "." | ".."), "`{store}` is not a store's name");
    Ok(format!("/kv/{}", encode(store)))
}

async fn list_keys(session: &ClientArgs, store: &str, prefix: &str) -> anyhow::Result<()> {
    let mut all = Vec::new();
    let mut after = String::new();
    loop {
        let url =
            format!("{}?prefix={}&after={}", store_url(store)?, encode(prefix), encode(&after));
        let answer = session.client.ask(Method::GET, &url, Vec::new()).await?;
        let Keys { keys } = serde_json::from_slice(&answer)?;
        let Some(last) = keys.last() else { break };
        after.clone_from(last);
        if session.json {
            all.extend(keys);
        } else {
            for key in &keys {
                writeln!(io::stdout(), "{}", printable(key))?;
            }
        }
    }
    if session.json {
        writeln!(io::stdout(), "{:#}", serde_json::json!({ "keys": all }))?;
    }
    Ok(())
}

async fn delete(client: &Client, store: &str, url: &str) -> anyhow::Result<()> {
    let answer = client.ask(Method::DELETE, url, Vec::new()).await?;
    let Deleted { deleted } = serde_json::from_slice(&answer)?;
    let plural = if deleted == 1 { "" } else { "s" };
    Ok(writeln!(io::stdout(), "{store}: deleted {deleted} key{plural}.")?)
}
