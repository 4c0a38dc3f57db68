//! `wrack state`, which backs up and restores an app's state.

use std::io::{self, Write};
use std::path::PathBuf;

use crate::app::App;

/// Back up an app's versions, sessions, key-value stores and jobs, or restore them
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  wrack state export backup.sqlite3\n  wrack state import backup.sqlite3"
)]
pub(crate) struct State {
    #[command(subcommand)]
    task: Task,

    /// The app, whose manifest says where its state is [default: the current folder]
    #[arg(long, global = true, value_name = "PATH")]
    app: Option<PathBuf>,

    /// The state folder [default: .wrack beside the app]
    #[arg(long, global = true, value_name = "DIR")]
    state: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Task {
    /// Write the state, as it is at one moment, to a new file. Hosts can go on serving
    #[command(after_help = "Example:\n  wrack state export backup.sqlite3")]
    Export { file: PathBuf },
    /// Fill the state store from such a file. No host may be running on it
    #[command(after_help = "Example:\n  wrack state import backup.sqlite3 --replace")]
    Import {
        file: PathBuf,
        /// Delete what the store has, where it would otherwise have to be empty
        #[arg(long)]
        replace: bool,
    },
}

impl State {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let app = App::find(self.app.as_deref())?;
        let host = app.host()?.state_folder(self.state.unwrap_or_else(|| app.state_folder()));
        let (verb, file) = match &self.task {
            Task::Export { file } => {
                host.export_state(file).await?;
                ("Exported the state to", file)
            }
            Task::Import { file, replace } => {
                host.import_state(file, *replace).await?;
                ("Imported", file)
            }
        };
        Ok(writeln!(io::stdout(), "{verb} {}.", file.display())?)
    }
}
