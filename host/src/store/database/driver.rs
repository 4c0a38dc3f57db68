//! The traits that each database engine implements, and the types that they use.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio::sync::mpsc;

use super::syntax::Statement;
use super::{Dialect, Fault, Kind, Printout, Rows, Value};

/// The longest statement that is cached. A longer one was most likely generated for a single use.
pub(super) const MAX_CACHED_BYTES: usize = 16 << 10;

/// The most disk space that the temporary files of one guest statement may take in total.
pub(super) const MAX_TEMPORARY_DISK: u64 = 1 << 30;

/// Asks SQLite how much of its file is free pages, which it fills before the file grows.
pub(crate) const REUSABLE_BYTES: &str =
    "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size";

pub(super) type Outcome<'a, T> = BoxFuture<'a, Result<T, Fault>>;

impl Dialect {
    /// A query that has a row if the table that is its parameter exists.
    pub(super) fn find_table(self) -> &'static str {
        match self {
            Self::Sqlite => "SELECT 1 FROM sqlite_schema WHERE name = ?",
            // Opening the catalogue makes the server forget that the table was missing before an advisory lock.
            Self::Postgres => "SELECT 1 FROM pg_catalog.pg_class WHERE oid = to_regclass(?)",
        }
    }

    /// The dialect's name as it appears in a file name, such as `001_books.up.postgres.sql`.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Sqlite => "sqlite",
            Self::Postgres => "postgres",
        }
    }
}

/// What the holder of a connection may do with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
    /// Writes by the host itself. Its SQL is trusted, and leaves no session state on the connection.
    Host,
    /// Unrestricted access, for the operator's own SQL.
    Admin,
}

impl Access {
    pub(super) fn is_guest(self) -> bool {
        matches!(self, Self::Read | Self::Write)
    }
}

/// Who asks for a connection. The connections are [shared fairly](crate::limits::fair) among the names.
#[derive(Clone, PartialEq)]
pub(crate) struct Borrower {
    pub(crate) name: Arc<str>,
    pub(crate) access: Access,
}

impl Borrower {
    /// The host itself, under a name that no handler can have.
    pub(crate) fn host() -> Self {
        Self { name: Arc::default(), access: Access::Host }
    }

    pub(super) fn operator() -> Self {
        Self { name: Arc::default(), access: Access::Admin }
    }
}

/// One engine's pool of connections to one database.
pub(super) trait Driver: Send + Sync {
    fn dialect(&self) -> Dialect;

    /// Sets how many borrowers share the connections.
    fn expect_borrowers(&self, count: usize);

    /// Waits for a connection. `only_reads` is a hint that it will not be asked to write.
    fn lease<'a>(&'a self, borrower: &'a Borrower, only_reads: bool)
    -> Outcome<'a, Box<dyn Lease>>;

    /// Whether such a lease is of a connection that the pool has only one of.
    fn has_sole_connection_for(&self, _borrower: &Borrower, _only_reads: bool) -> bool {
        false
    }

    /// Subscribes to a channel. The receiver yields each notification's payload until the connection is
    /// lost.
    fn listen(&self, _channel: &'static str) -> Outcome<'_, mpsc::UnboundedReceiver<String>> {
        Box::pin(std::future::ready(Err(Kind::Invalid.because("it has no notifications"))))
    }

    /// Whether the database is known not to exist yet, so that connecting would create it.
    fn is_absent(&self) -> bool {
        false
    }

    /// Makes a copy to rehearse migrations on, if this engine can.
    fn scratch_copy(&self) -> Outcome<'_, Option<ScratchCopy>> {
        Box::pin(std::future::ready(Ok(None)))
    }

    /// Creates the database. Returns false if it already existed.
    fn create(&self) -> Outcome<'_, bool>;

    /// Deletes the database. Returns false if it did not exist, and fails if anyone is using it.
    fn destroy(&self) -> Outcome<'_, bool>;
}

/// A database that nobody else uses, and that is gone when it is dropped.
pub(super) struct ScratchCopy {
    pub(super) driver: Box<dyn Driver>,
    /// False if the original was too large to copy, so that this has only its schema and its ledger.
    pub(super) has_rows: bool,
}

/// A connection that is borrowed from a [`Driver`].
///
/// Dropping one of its futures interrupts that statement. Dropping the lease rolls back whatever
/// is open, and only then gives the connection to the next in line.
pub(super) trait Lease: Send {
    /// Runs a statement within the lease's access. Fails if the result is over `limit` bytes.
    fn query(
        &mut self,
        statement: Arc<Statement>,
        parameters: Vec<Value>,
        limit: usize,
    ) -> Outcome<'_, Rows>;

    /// Has the engine check a statement against the schema, without running it. Only the types of the
    /// parameters matter.
    fn prepare(&mut self, statement: Arc<Statement>, parameters: Vec<Value>) -> Outcome<'_, ()>;

    /// Runs a statement of the host's or the operator's, as it is written.
    fn run(&mut self, sql: String) -> Outcome<'_, Printout>;

    /// Runs `COPY ... FROM STDIN`, and sends it these rows.
    fn copy(&mut self, _sql: String, _rows: String) -> Outcome<'_, Printout> {
        Box::pin(std::future::ready(Err(Kind::Invalid.because("only PostgreSQL has COPY"))))
    }

    /// Starts a transaction. A `snapshot` is read-only, and every statement in it sees the database as the
    /// first one did.
    fn begin(&mut self, snapshot: bool) -> Outcome<'_, ()>;

    fn commit(&mut self) -> Outcome<'_, ()>;

    fn roll_back(&mut self) -> Outcome<'_, ()>;
}
