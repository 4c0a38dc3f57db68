//! `wrack logs`, which prints a running host's recent log.

use std::fmt::Write as _;
use std::io::{self, Write};
use std::time::Duration;

use http::Method;
use serde::Deserialize;
use wrack::LogLine;

use super::arguments::NameArgs;
use crate::columns::printable;

const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// Print the last lines of the running host's log
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  wrack logs\n  wrack logs blog -f")]
pub(crate) struct Logs {
    #[command(flatten)]
    of: NameArgs,
    /// Go on printing new lines. With --json, each is one object
    #[arg(short, long)]
    follow: bool,
}

#[derive(Deserialize)]
struct Lines {
    lines: Vec<LogLine>,
}

impl Logs {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let mut answer = self.of.ask(Method::GET, "/logs", None).await?;
        if !self.follow {
            return self
                .of
                .session
                .print(&answer, |Lines { lines }| lines.iter().map(describe).collect());
        }
        let mut last = 0;
        loop {
            for line in serde_json::from_slice::<Lines>(&answer)?.lines {
                last = line.id;
                let text = if self.of.session.json {
                    serde_json::to_string(&line)? + "\n"
                } else {
                    describe(&line)
                };
                io::stdout().write_all(text.as_bytes())?;
            }
            answer = self.next_answer(last).await;
        }
    }

    /// Waits for as long as the host is away, since it may be restarting.
    async fn next_answer(&self, after: u64) -> bytes::Bytes {
        let mut has_warned = false;
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            match self.of.ask(Method::GET, "/logs", Some(after)).await {
                Ok(answer) => return answer,
                Err(error) if !has_warned => eprintln!("warning: {error:#}; still trying"),
                Err(_) => {}
            }
            has_warned = true;
        }
    }
}

fn describe(line: &LogLine) -> String {
    let mut text = format!("{} {:>5} {}", line.time, line.level.to_uppercase(), line.message);
    for (name, value) in &line.fields {
        let _ = write!(text, " {name}={value}");
    }
    printable(&text) + "\n"
}
