//! How a program describes a database.

use std::fmt::{self, Display};
use std::path::PathBuf;

use super::address::{self, Address};
use crate::Error;

/// A database that handlers can be granted, and on which the `wrack db` tasks run.
///
/// ```
/// use wrack::{Database, Handler, Host};
///
/// let builder = Host::builder()
///     .database("main", Database::new("sqlite://db/blog.sqlite3").migrations("db/migrations"))
///     .handler("blog", Handler::from_file("blog.wasm").database("main"));
/// ```
#[derive(Clone, PartialEq, Eq)]
#[must_use]
pub struct Database {
    url: String,
    file: Option<PathBuf>,
    pub(super) folder: PathBuf,
    pub(super) migrations: Option<PathBuf>,
    pub(super) seeds: Option<PathBuf>,
    pub(super) migrate_at_start: bool,
    pub(super) seed_at_first_start: bool,
    pub(super) pool: usize,
}

impl Database {
    /// The database at `sqlite://PATH`, `sqlite::memory:` or `postgres://USER:PASSWORD@HOST/NAME`.
    pub fn new(url: impl Into<String>) -> Self {
        Self {
            url: url.into(),
            file: None,
            folder: PathBuf::new(),
            migrations: None,
            seeds: None,
            migrate_at_start: true,
            seed_at_first_start: false,
            pool: 10,
        }
    }

    /// A SQLite database in `file`. The path is not parsed as a URL, so it may contain any character.
    pub(crate) fn in_file(file: &std::path::Path) -> Self {
        Self { file: Some(file.into()), ..Self::new("sqlite:") }
    }

    pub(crate) fn is_postgres(&self) -> bool {
        self.url.trim().to_ascii_lowercase().starts_with("postgres")
    }

    /// Sets the folder of numbered SQL files that make its schema.
    pub fn migrations(self, folder: impl Into<PathBuf>) -> Self {
        Self { migrations: Some(folder.into()), ..self }
    }

    /// Sets the SQL file that [`seed`](Self::seed) runs.
    pub fn seeds(self, file: impl Into<PathBuf>) -> Self {
        Self { seeds: Some(file.into()), ..self }
    }

    /// Whether a host applies pending migrations as it starts or reloads, as it does by default.
    pub fn migrate_at_start(self, migrate_at_start: bool) -> Self {
        Self { migrate_at_start, ..self }
    }

    /// Whether the host that applies the very first migration runs the seeds too. Off by default.
    pub fn seed_at_first_start(self, seed_at_first_start: bool) -> Self {
        Self { seed_at_first_start, ..self }
    }

    /// Limits how many connections are open at once. The default is 10.
    pub fn pool(self, connections: usize) -> Self {
        Self { pool: connections, ..self }
    }

    /// Sets the folder that its paths are relative to, those in its URL included.
    pub fn relative_to(self, folder: impl Into<PathBuf>) -> Self {
        Self { folder: folder.into(), ..self }
    }

    pub(super) fn migrations_folder(&self) -> Option<PathBuf> {
        self.migrations.as_ref().map(|migrations| self.folder.join(migrations))
    }

    pub(super) fn address(&self) -> Result<Address, String> {
        if !(1..=10_000).contains(&self.pool) {
            return Err("`pool` must be from 1 to 10000".into());
        }
        #[cfg(feature = "sqlite")]
        if self.file.is_some() {
            return Ok(Address::Sqlite(self.file.clone()));
        }
        Address::parse(&self.url, &self.folder)
    }

    /// Finds what is wrong with the description, without touching the database.
    pub(crate) fn check(&self) -> Result<(), String> {
        self.address().map(drop)
    }

    pub(super) fn error(&self, problem: impl Display) -> Error {
        Error::Database { database: self.to_string(), problem: problem.to_string() }
    }
}

/// Shows the database's URL, without a password or options.
impl Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&address::without_secrets(&self.url))
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Database({self})")
    }
}
