//! `wrack build`, which builds the handlers that have a crate or a build command.

use std::io::{self, Write};

use anyhow::ensure;
use wrack::Manifest;

use crate::app::{App, AppPath};
use crate::vendor::Vendor;

/// Build an app's components, and print where each one is
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wrack build examples/hello")]
pub(crate) struct Build {
    #[command(flatten)]
    app: AppPath,
}

impl Build {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let app = self.app.find()?;
        let builds = match &app {
            App::Manifest(path) => Manifest::builds_in(path)?,
            _ => app.host()?.builds().map(|(name, build)| (name.into(), build)).collect(),
        };
        ensure!(
            !builds.is_empty(),
            "there is nothing to build: no handler has a `crate`, `rack`, `python`, `javascript` or `build`"
        );
        Vendor::note_if_older(&app.folder());
        for (_, mut build) in builds {
            let component = build.run().await?;
            writeln!(io::stdout(), "{}", component.display())?;
        }
        Ok(())
    }
}
