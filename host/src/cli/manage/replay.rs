//! `wrack replay`, which runs a recorded request again, on its host or from a file.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};
use bytes::Bytes;
use http::Method;
use wrack::{Recording, Replay as Replayed};

use super::arguments::ClientArgs;
use crate::call::write_head;
use crate::columns::printable;
use crate::component::{Content, Source};

/// Run a recorded request again, and print its answer. It fails unless that is the recorded answer
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  wrack replay 5f3a9c1e7b2d4680 --with fixed.wasm\n  wrack replay 5f3a9c1e7b2d4680 --save crash.json\n  wrack replay crash.json"
)]
pub(crate) struct Replay {
    /// The request's id, or a file from --save
    #[arg(value_name = "ID|FILE")]
    target: PathBuf,
    /// Run it here on this component, or on its handler in this app
    #[arg(long, value_name = "FILE")]
    with: Option<Source>,
    /// Run it on this version of the host's [default: the one that answered it]
    #[arg(long, value_name = "VERSION", conflicts_with = "with")]
    on: Option<u64>,
    /// Only write the recording to this file, which will hold the request's secrets
    #[arg(long, value_name = "FILE", conflicts_with_all = ["with", "on", "include", "json"])]
    save: Option<PathBuf>,
    /// Leave the component out of that file, as for a native test
    #[arg(long, requires = "save")]
    no_component: bool,
    /// Print the status and headers too
    #[arg(short, long)]
    include: bool,
    #[command(flatten)]
    session: ClientArgs,
}

impl Replay {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let is_id =
            |text: &&str| text.len() == 16 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let id = self.target.to_str().filter(is_id).map(str::to_lowercase);
        let replayed = match (id, &self.save, &self.with) {
            (Some(id), Some(file), _) => return self.save(&id, file).await,
            (Some(id), None, Some(_)) => self.replay_here(&self.fetch(&id, false).await?).await?,
            (Some(id), None, None) => {
                let query =
                    self.on.map(|version| format!("?version={version}")).unwrap_or_default();
                serde_json::from_slice(
                    &self.ask(Method::POST, &format!("{id}/replay{query}")).await?,
                )?
            }
            (None, ..) => {
                let path = self.target.display();
                ensure!(
                    self.target.exists(),
                    "{path} is neither a file nor a request's id, which has 16 digits"
                );
                ensure!(
                    self.save.is_none() && self.on.is_none(),
                    "--save and --on need a request's id"
                );
                let recording = Recording::read(&self.target)
                    .with_context(|| format!("cannot replay {path}"))?;
                self.replay_here(&recording).await?
            }
        };
        self.print(&replayed).await?;
        verdict(&replayed)
    }

    async fn ask(&self, method: Method, path: &str) -> anyhow::Result<Bytes> {
        self.session.client.or_dev().ask(method, &format!("/recordings/{path}"), Vec::new()).await
    }

    async fn fetch(&self, id: &str, with_component: bool) -> anyhow::Result<Recording> {
        let json = self.ask(Method::GET, &format!("{id}?component={with_component}")).await?;
        Ok(Recording::parse(&String::from_utf8_lossy(&json))?)
    }

    async fn save(&self, id: &str, file: &Path) -> anyhow::Result<()> {
        let recording = self.fetch(id, !self.no_component).await?;
        let path = file.display();
        recording.save(file).with_context(|| format!("cannot write {path}"))?;
        if !recording.has_component() && !self.no_component {
            eprintln!(
                "warning: the host no longer keeps its version, so a replay of the file needs --with"
            );
        }
        for caveat in recording.caveats() {
            eprintln!("note: {caveat}");
        }
        Ok(writeln!(
            io::stdout(),
            "Saved {path}. It holds the request's cookies and the handler's variables."
        )?)
    }

    async fn replay_here(&self, recording: &Recording) -> anyhow::Result<Replayed> {
        let Some(source) = &self.with else {
            ensure!(recording.has_component(), "the file has no component; name one with --with");
            return Ok(recording.replay().await?);
        };
        let component = match source.read().await? {
            Content::Component(component) => component,
            Content::App(bundle) => {
                let handler = recording.handler().rsplit('/').next().unwrap_or_default();
                let lacking = || anyhow!("{source} has no handler `{}`", printable(handler));
                bundle.component(handler).ok_or_else(lacking)?
            }
        };
        Ok(recording.replay_on(component).await?)
    }

    async fn print(&self, replayed: &Replayed) -> anyhow::Result<()> {
        if self.session.json {
            return Ok(writeln!(io::stdout(), "{}", serde_json::to_string_pretty(replayed)?)?);
        }
        for line in &replayed.output {
            eprintln!("{}", printable(line));
        }
        if let Some((head, body)) = replayed.response().map(http::Response::into_parts) {
            let mut answer = Vec::new();
            if self.include {
                write_head(&mut answer, &head)?;
            }
            answer.extend(body.into_bytes(usize::MAX).await.map_err(|error| anyhow!(error))?);
            // A client may have chosen what is in the answer, and a stranger may have made the file.
            if io::stdout().is_terminal() {
                answer = String::from_utf8_lossy(&answer)
                    .lines()
                    .map(|line| printable(line) + "\n")
                    .collect::<String>()
                    .into();
            }
            io::stdout().write_all(&answer)?;
            io::stdout().flush()?;
        }
        Ok(())
    }
}

/// Says on stderr how the replay went, and fails unless it gave the recorded answer.
fn verdict(replayed: &Replayed) -> anyhow::Result<()> {
    if let Some(failure) = &replayed.failure {
        eprintln!("It failed with: {}", printable(failure));
    }
    for caveat in &replayed.caveats {
        eprintln!("note: a replay may not be exact. {}", printable(caveat));
    }
    let on = replayed.version.map(|number| format!(" on version {number}")).unwrap_or_default();
    if let Some(call) = &replayed.missing_call {
        bail!("the replay{on} stopped, since there is no recorded answer for {}", printable(call));
    }
    if let Some(wrack::Difference { part, live, candidate, .. }) = &replayed.difference {
        let [part, live, candidate] = [part, live, candidate].map(|text| printable(text));
        bail!(
            "the answer{on} is not the recorded one, in its {part}\n  recorded: {live}\n  replayed: {candidate}"
        );
    }
    eprintln!("The answer{on} is the recorded one.");
    Ok(())
}
