//! Runs a build tool.

use std::io::{self, Write};
use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, Command};

const MAX_KEPT_BYTES: usize = 256 << 10;

#[derive(Debug, thiserror::Error)]
#[error("{problem}")]
pub(super) struct Failed {
    problem: String,
    /// What the program printed, without colours or cargo's `Compiling` lines.
    pub(super) stderr: String,
}

/// Runs a program and returns its stdout. Its stderr is copied to the host's as it comes.
pub(super) async fn run(command: &mut Command) -> Result<String, Failed> {
    run_as(command, false).await
}

/// As [`run`], for a script. All that it has started is stopped too if this process ends first, however it does.
pub(super) async fn run_script(command: &mut Command) -> Result<String, Failed> {
    run_as(command.process_group(0), true).await
}

/// Starts a process that ends a process group when its own input closes, unless it has been sent a line.
fn watch_over(group: u32) -> io::Result<Child> {
    let mut watchdog = Command::new("sh");
    watchdog.args(["-c", &format!("read _ || kill -TERM -{group}")]).process_group(0);
    watchdog.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()
}

async fn run_as(command: &mut Command, leads_a_group: bool) -> Result<String, Failed> {
    let program = command.as_std().get_program().display().to_string();
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    let mut stderr = String::new();
    let running = async {
        let mut child = command.spawn()?;
        let watchdog = child.id().filter(|_| leads_a_group).map(watch_over).transpose()?;
        let mut lines = BufReader::new(child.stderr.take().expect("it is piped")).split(b'\n');
        let echoing = async {
            while let Some(line) = lines.next_segment().await? {
                let line = String::from_utf8_lossy(&line) + "\n";
                let _ = io::stderr().write_all(line.as_bytes());
                let line = without_colours(&line);
                if stderr.len() < MAX_KEPT_BYTES && !line.starts_with("   Compiling ") {
                    stderr += &line;
                }
            }
            Ok(())
        };
        let ended = tokio::try_join!(child.wait_with_output(), echoing);
        // What a finished script has left running on purpose, such as a compiler's cache, stays.
        if let Some(mut input) = watchdog.and_then(|watchdog| watchdog.stdin) {
            let _ = input.write_all(b"\n").await;
        }
        ended
    };
    let problem = match running.await {
        Ok((output, ())) if output.status.success() => {
            return Ok(String::from_utf8_lossy(&output.stdout).trim_end().into());
        }
        Ok(_) => format!("`{program}` failed with the errors above"),
        Err(cause) => format!("cannot run `{program}`: {cause}"),
    };
    Err(Failed { problem, stderr })
}

fn without_colours(text: &str) -> String {
    let mut pieces = text.split("\x1b[");
    let first = pieces.next();
    let after_escapes = pieces.map(|piece| piece.split_once('m').map_or(piece, |(_, rest)| rest));
    first.into_iter().chain(after_escapes).collect()
}
