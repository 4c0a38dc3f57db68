//! `wrack db console`, which needs neither `psql` nor `sqlite3`.

use std::io::{self, IsTerminal, Write};

use tokio::task::spawn_blocking;
use wrack::{Console, Printout};

use crate::columns;

/// A person's mistake is shown and the session goes on. A script's ends it.
pub(super) async fn run(
    name: &str,
    mut console: Console,
    sql: Option<String>,
) -> anyhow::Result<()> {
    let is_typed = sql.is_none() && io::stdin().is_terminal();
    if is_typed {
        eprintln!("End each statement with `;`. Ctrl-D leaves.");
    }
    let (mut has_ended, mut pending) = (sql.is_some(), sql.unwrap_or_default());
    loop {
        if !has_ended {
            if is_typed {
                eprint!("{name}{} ", if pending.is_empty() { '>' } else { '…' });
            }
            // On another thread, since a connection needs the runtime even while it is idle.
            match spawn_blocking(|| io::stdin().lines().next()).await?.transpose()? {
                Some(line) => pending.extend([line.trim_start_matches('\u{feff}'), "\n"]),
                None => has_ended = true,
            }
        }
        let mut statements = console.take_statements(&mut pending);
        // What a person has left unfinished may be a DELETE that still lacks its WHERE.
        if has_ended && !is_typed && !pending.is_empty() {
            statements.push(std::mem::take(&mut pending));
        }
        for statement in statements {
            match console.run(&statement).await {
                Ok(printout) => write!(io::stdout(), "{}", show(&printout))?,
                Err(error) if is_typed => eprintln!("error: {error}"),
                Err(error) => return Err(error.into()),
            }
        }
        if has_ended {
            return Ok(());
        }
    }
}

fn show(Printout { columns, rows, changed, .. }: &Printout) -> String {
    if columns.is_empty() {
        return format!("ok, {changed} changed\n");
    }
    // What users have stored must not drive the terminal.
    let cell = |text: &str| -> String {
        let shown =
            |c: char| if c.is_control() { c.escape_default().to_string() } else { c.into() };
        text.chars().map(shown).collect()
    };
    let head = columns.iter().map(|name| cell(name)).collect();
    let body = rows
        .iter()
        .map(|row| row.iter().map(|value| cell(value.as_deref().unwrap_or("NULL"))).collect());
    columns::align("", &[head].into_iter().chain(body).collect::<Vec<Vec<_>>>())
}
