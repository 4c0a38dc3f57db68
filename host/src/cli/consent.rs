//! Asks before something is deleted.

use std::io;

use anyhow::bail;

/// Fails unless the answer is yes.
pub(crate) fn ask(question: &str) -> anyhow::Result<()> {
    eprint!("{question} [y/N] ");
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    match &*answer.trim().to_lowercase() {
        "y" | "yes" => Ok(()),
        _ if answer.is_empty() => {
            eprintln!();
            bail!("there was no answer, so nothing is deleted; a script can pass --yes")
        }
        _ => bail!("nothing is deleted"),
    }
}
