//! What the rest of the module needs of an engine.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio::sync::mpsc;

use super::syntax::Statement;
use super::{Dialect, Fault, Kind, Printout, Rows, Value};

/// A longer statement was most likely put together for one use.
pub(super) const MAX_CACHED_BYTES: usize = 16 << 10;

/// What the temporary files of one of a guest's statements may take together.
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
            Self::Postgres => "SELECT 1 WHERE to_regclass(?) IS NOT NULL",
        }
    }

    /// As a file's name has it.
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
    /// Writing by the host itself, which needs no guard and leaves nothing on a connection.
    Host,
    /// Anything, since the SQL is the operator's own.
    Admin,
}

impl Access {
    pub(super) fn is_a_guests(self) -> bool {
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

pub(super) trait Driver: Send + Sync {
    fn dialect(&self) -> Dialect;

    /// Says how many borrowers share the connections.
    fn expect_borrowers(&self, count: usize);

    /// Waits for a connection. `only_reads` is a hint that it will not be asked to write.
    fn lease<'a>(&'a self, borrower: &'a Borrower, only_reads: bool)
    -> Outcome<'a, Box<dyn Lease>>;

    /// Gives the payload of each notification on a channel, until its connection is lost.
    fn listen(&self, _channel: &'static str) -> Outcome<'_, mpsc::UnboundedReceiver<String>> {
        Box::pin(std::future::ready(Err(Kind::Invalid.because("it has no notifications"))))
    }

    /// Returns false if it was there already.
    fn create(&self) -> Outcome<'_, bool>;

    /// Returns false if it was not there. Fails if anyone is using it.
    fn destroy(&self) -> Outcome<'_, bool>;
}

/// A connection on loan.
///
/// Dropping one of its futures interrupts that statement. Dropping the lease rolls back whatever
/// is open, and only then gives the connection to the next in line.
pub(super) trait Lease: Send {
    /// Runs a statement within the lease's access. Its result may have `limit` bytes.
    fn query(
        &mut self,
        statement: Arc<Statement>,
        parameters: Vec<Value>,
        limit: usize,
    ) -> Outcome<'_, Rows>;

    /// Runs a statement of the host's or the operator's, as it is written.
    fn run(&mut self, sql: String) -> Outcome<'_, Printout>;

    /// Runs `COPY ... FROM STDIN`, and sends it these rows.
    fn copy(&mut self, _sql: String, _rows: String) -> Outcome<'_, Printout> {
        Box::pin(std::future::ready(Err(Kind::Invalid.because("only PostgreSQL has COPY"))))
    }

    /// In a `snapshot`, every statement sees the database as the first did, and none writes.
    fn begin(&mut self, snapshot: bool) -> Outcome<'_, ()>;

    fn commit(&mut self) -> Outcome<'_, ()>;

    fn roll_back(&mut self) -> Outcome<'_, ()>;
}
