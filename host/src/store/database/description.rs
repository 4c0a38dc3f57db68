//! How a program describes a database.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::address::{self, Address};
use crate::Error;
use crate::limits::storage::Storage;

const MAX_APP_POOL: usize = 100;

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
    /// Set for a database of an app. Its migrations are then not trusted with the host's other files.
    pub(super) app_storage: Option<Arc<Storage>>,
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
            app_storage: None,
        }
    }

    /// A SQLite database in `file`. The path is not parsed as a URL, so it may contain any character.
    pub(crate) fn in_file(file: &Path) -> Self {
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

    /// Whether the two can share their connections, whatever their migrations are.
    pub(crate) fn connects_like(&self, other: &Self) -> bool {
        (&self.url, &self.file, &self.folder, self.pool, &self.app_storage)
            == (&other.url, &other.file, &other.folder, other.pool, &other.app_storage)
    }

    pub(crate) fn url(&self) -> &str {
        &self.url
    }

    /// The path of a SQLite database's file, as its URL has it.
    pub(crate) fn sqlite_file(&self) -> Option<&Path> {
        address::sqlite_file(&self.url).map(Path::new)
    }

    /// Makes it a database of an app, which keeps its SQLite files in `data`. `locate` finds the
    /// migrations and the seeds among the app's files.
    pub(crate) fn of_app(
        self,
        data: &Path,
        storage: &Arc<Storage>,
        locate: impl Fn(&Path) -> Result<PathBuf, String>,
    ) -> Result<Self, String> {
        if self.pool > MAX_APP_POOL {
            return Err(format!("an app's `pool` is at most {MAX_APP_POOL}"));
        }
        Ok(Self {
            folder: data.into(),
            migrations: self.migrations.as_deref().map(&locate).transpose()?,
            seeds: self.seeds.as_deref().map(&locate).transpose()?,
            app_storage: Some(Arc::clone(storage)),
            ..self
        })
    }

    pub(crate) fn has_migrations(&self) -> bool {
        self.migrations.is_some()
    }

    /// Whether a host applies the migrations, or leaves them to `wrack db migrate`.
    pub(crate) fn is_migrated_by_host(&self) -> bool {
        self.migrate_at_start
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
