//! `wrack db console`, which needs neither `psql` nor `sqlite3`.

use std::io::{self, IsTerminal, Read, Write};

use tokio::sync::mpsc;
use wrack::{Console, Printout};

use crate::columns::{self, printable};

/// Runs `sql`, or else the statements on stdin. At a terminal, a failed statement is reported and
/// the session goes on. In a script, it ends the session.
pub(super) async fn run(
    name: &str,
    mut console: Console,
    sql: Option<String>,
) -> anyhow::Result<()> {
    if let Some(sql) = sql {
        return feed(&mut console, sql.as_bytes(), true, false).await;
    }
    let is_interactive = io::stdin().is_terminal();
    if is_interactive {
        eprintln!("End each statement with `;`. Ctrl-D leaves.");
    }
    let mut input = read_input();
    loop {
        if is_interactive {
            eprint!("{name}{} ", if console.is_mid_statement() { '…' } else { '>' });
        }
        // Take all the waiting input, so that a long statement is not parsed again for each line.
        let mut pieces = Vec::new();
        let has_ended = input.recv_many(&mut pieces, usize::MAX).await == 0;
        // At a terminal, an unfinished statement is dropped: it may be a DELETE that lacks its WHERE.
        if has_ended && is_interactive {
            return Ok(());
        }
        let bytes = pieces.into_iter().collect::<io::Result<Vec<_>>>()?.concat();
        feed(&mut console, &bytes, has_ended, is_interactive).await?;
        if has_ended {
            return Ok(());
        }
    }
}

/// Reads stdin on another thread, since a database connection needs the runtime even while it is idle.
fn read_input() -> mpsc::Receiver<io::Result<Vec<u8>>> {
    let (sender, receiver) = mpsc::channel(1 << 14);
    std::thread::spawn(move || {
        let mut buffer = vec![0; 64 << 10];
        loop {
            let piece = io::stdin().read(&mut buffer).map(|count| buffer[..count].to_vec());
            if piece.as_ref().is_ok_and(Vec::is_empty) || sender.blocking_send(piece).is_err() {
                return;
            }
        }
    });
    receiver
}

async fn feed(
    console: &mut Console,
    bytes: &[u8],
    last: bool,
    is_interactive: bool,
) -> anyhow::Result<()> {
    for statement in console.feed(bytes, last)? {
        match console.run(statement).await {
            Ok(printout) => write!(io::stdout(), "{}", show(&printout))?,
            Err(error) if is_interactive => eprintln!("error: {error}"),
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

fn show(Printout { columns, rows, changed, .. }: &Printout) -> String {
    if columns.is_empty() {
        return format!("ok, {changed} changed\n");
    }
    let head = columns.iter().map(|name| printable(name)).collect();
    let body = rows
        .iter()
        .map(|row| row.iter().map(|value| printable(value.as_deref().unwrap_or("NULL"))).collect());
    columns::align("", &[head].into_iter().chain(body).collect::<Vec<Vec<_>>>())
}
