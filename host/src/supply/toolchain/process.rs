//! Runs a build tool.

use std::io::{self, Write};
use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::Command;

const MAX_KEPT_BYTES: usize = 256 << 10;

#[derive(Debug, thiserror::Error)]
#[error("{problem}")]
pub(super) struct Failed {
    pub(super) problem: String,
    /// What the program printed, without colours or cargo's `Compiling` lines.
    pub(super) stderr: String,
}

impl From<String> for Failed {
    fn from(problem: String) -> Self {
        Self { problem, stderr: String::new() }
    }
}

/// As [`run`], for a script. Away from a terminal, all that it has started is stopped too if this process ends first, however it does.
pub(super) async fn run_script(command: &mut Command) -> Result<String, Failed> {
    // Outside the terminal's own process group, a script could not ask for a password.
    if std::fs::File::open("/dev/tty").is_ok() {
        return run(command).await;
    }
    // The watchdog leads the script's process group, and ends it when its own input closes with no line.
    let mut watchdog = Command::new("sh");
    watchdog.args(["-c", "read _ || kill -TERM 0"]).process_group(0);
    let spawned =
        watchdog.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
    let mut watchdog = spawned.map_err(|cause| format!("cannot run `sh`: {cause}"))?;
    let outcome = run(command.process_group(watchdog.id().unwrap_or(0).cast_signed())).await;
    // What a finished script has left running on purpose, such as a compiler's cache, stays.
    if let Some(input) = &mut watchdog.stdin {
        let _ = input.write_all(b"\n").await;
    }
    outcome
}

/// Runs a program and returns its stdout. Its stderr is copied to the host's as it comes.
pub(super) async fn run(command: &mut Command) -> Result<String, Failed> {
    let program = command.as_std().get_program().display().to_string();
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    let mut stderr = String::new();
    let running = async {
        let mut child = command.spawn()?;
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
        tokio::try_join!(child.wait_with_output(), echoing)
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
