//! `wrack check`, which loads an app without serving it.

use std::collections::BTreeSet;
use std::io::{self, Write};

use crate::app::AppPath;

/// Check an app's manifest, and compile and try each handler, without serving
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wrack check wrack.toml")]
pub(crate) struct Check {
    #[command(flatten)]
    app: AppPath,
}

impl Check {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let app = self.app.find()?;
        let host = app.host()?.borrow_state(app.state_folder());
        let host = host.run_migrations(false).run_schedules(false).run_jobs(false).build().await?;
        let routed: BTreeSet<_> =
            host.routes().into_iter().flat_map(|route| route.handlers).collect();
        let mut stdout = io::stdout();
        for name in host.handlers() {
            let state = match host.version(&name) {
                Some(_) => "ok",
                None => "waits for a deploy",
            };
            let remark = if routed.contains(&name) { "" } else { ", but no route leads to it" };
            writeln!(stdout, "{name}: {state}{remark}")?;
        }
        for name in host.apps() {
            writeln!(stdout, "{name}: an app, whose versions come from deploys")?;
        }
        Ok(writeln!(stdout, "No errors.")?)
    }
}
