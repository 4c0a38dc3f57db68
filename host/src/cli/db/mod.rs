//! `wrack db`, which manages the databases of an app's manifest.

mod console;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, ensure};
use wrack::{Database, Manifest, Migration, MigrationState};

use crate::app::App;
use crate::{columns, consent};

/// Create, migrate, seed and look into an app's databases
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  wrack db migrate\n  wrack db console 'SELECT * FROM books'")]
pub(crate) struct Db {
    #[command(subcommand)]
    task: Task,

    /// A manifest, or a folder with a wrack.toml [default: the current folder]
    #[arg(long, global = true, value_name = "PATH")]
    app: Option<PathBuf>,

    /// Which of the manifest's databases [default: the only one; or all, where nothing is undone]
    #[arg(long, global = true, value_name = "NAME")]
    database: Option<String>,
}

#[derive(clap::Subcommand)]
enum Task {
    /// Create the database
    #[command(after_help = "Example:\n  wrack db create")]
    Create,
    /// Delete the database and all that is in it
    #[command(after_help = "Example:\n  wrack db drop --yes")]
    Drop(Consent),
    /// Drop, create, migrate and seed
    #[command(after_help = "Example:\n  wrack db reset")]
    Reset(Consent),
    /// Apply the pending migrations
    #[command(after_help = "Example:\n  wrack db migrate --database main")]
    Migrate,
    /// Undo the last migration
    #[command(after_help = "Example:\n  wrack db rollback --steps 2")]
    Rollback {
        /// How many to undo
        #[arg(long, value_name = "COUNT", default_value_t = 1)]
        steps: usize,
    },
    /// List the migrations, and which are applied
    #[command(after_help = "Example:\n  wrack db status")]
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Run the file of seeds
    #[command(after_help = "Example:\n  wrack db seed")]
    Seed,
    /// Run SQL, as typed or piped in
    #[command(after_help = "Example:\n  wrack db console 'SELECT * FROM books'")]
    Console {
        /// Run this and exit
        sql: Option<String>,
    },
}

#[derive(clap::Args)]
struct Consent {
    /// Do not ask first
    #[arg(short, long)]
    yes: bool,
}

impl Db {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let databases = self.databases()?;
        if let Task::Status { json: true } = self.task {
            let mut all = BTreeMap::new();
            for (name, database) in &databases {
                all.insert(name, database.status().await?);
            }
            return Ok(writeln!(io::stdout(), "{:#}", serde_json::json!(all))?);
        }
        for (name, database) in &databases {
            self.task.run(name, database).await?;
        }
        Ok(())
    }

    fn databases(&self) -> anyhow::Result<Vec<(String, Database)>> {
        let app = App::find(self.app.as_deref())?;
        let manifest = Manifest::load(app.manifest().context("the app has no wrack.toml")?)?;
        let names = manifest.databases().map(|(name, _)| name).collect::<Vec<_>>().join(", ");
        ensure!(!names.is_empty(), "the manifest has no database; add [databases.main]");
        let chosen: Vec<_> = (manifest.databases())
            .filter(|(name, _)| self.database.as_deref().is_none_or(|only| only == *name))
            .map(|(name, database)| (name.into(), database))
            .collect();
        let takes_all =
            matches!(self.task, Task::Create | Task::Migrate | Task::Status { .. } | Task::Seed);
        ensure!(
            chosen.len() == 1 || (takes_all && !chosen.is_empty()),
            "name one of these with --database: {names}"
        );
        Ok(chosen)
    }
}

impl Task {
    async fn run(&self, name: &str, database: &Database) -> anyhow::Result<()> {
        let say = |news: &str| writeln!(io::stdout(), "{name}: {news}");
        let report = |verb: &str, migrations: Vec<Migration>, otherwise: &str| {
            if migrations.is_empty() {
                return say(otherwise);
            }
            migrations.iter().try_for_each(|migration| say(&format!("{verb} {migration}")))
        };
        let is_reset = matches!(self, Self::Reset(_));

        if let Self::Drop(consent) | Self::Reset(consent) = self {
            consent.ask(database)?;
            say(if database.destroy().await? { "dropped" } else { "it does not exist" })?;
        }
        if is_reset || matches!(self, Self::Create) {
            say(if database.create().await? { "created" } else { "it exists already" })?;
        }
        if is_reset || matches!(self, Self::Migrate) {
            report("applied", database.migrate().await?, "no migration is pending")?;
        }
        if is_reset || matches!(self, Self::Seed) {
            say(if database.seed().await? { "seeded" } else { "it has no `seeds`" })?;
        }
        match self {
            Self::Rollback { steps } => {
                report("undid", database.rollback(*steps).await?, "no migration is applied")?;
            }
            Self::Status { .. } => {
                say(&database.to_string())?;
                let rows: Vec<_> = database.status().await?.iter().map(status_row).collect();
                write!(io::stdout(), "{}", columns::align("  ", &rows))?;
            }
            Self::Console { sql } => {
                console::run(name, database.console().await?, sql.clone()).await?
            }
            _ => {}
        }
        Ok(())
    }
}

impl Consent {
    fn ask(&self, database: &Database) -> anyhow::Result<()> {
        if self.yes {
            return Ok(());
        }
        consent::ask(&format!("Delete {database} and all that is in it?"))
    }
}

fn status_row(migration: &Migration) -> [String; 3] {
    let (state, remark) = match migration.state {
        MigrationState::Pending => ("pending", ""),
        MigrationState::Edited => ("applied", "its file has been edited since"),
        MigrationState::Missing => ("applied", "its file is missing"),
        _ => ("applied", ""),
    };
    [state.into(), migration.to_string(), remark.into()]
}
