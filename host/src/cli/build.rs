//! `wrack build`.

use std::io::{self, Write};

use anyhow::ensure;

use crate::app::AppPath;

/// Build an app's Rust crates into components, and print where each one is
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wrack build examples/hello")]
pub(crate) struct Build {
    #[command(flatten)]
    app: AppPath,
}

impl Build {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let host = self.app.find()?.host()?;
        let crates: Vec<_> = host.crates().collect();
        ensure!(!crates.is_empty(), "there is nothing to build: no handler has a `crate`");
        for (_, path) in crates {
            let component = wrack::build_crate(path).await?;
            writeln!(io::stdout(), "{}", component.display())?;
        }
        Ok(())
    }
}
