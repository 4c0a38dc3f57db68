//! The `wrack:http/sql` interface.

use std::borrow::Cow;
use std::sync::Arc;

use wasmtime::component::{ComponentType, Linker, Lower};

use super::interface::{other, write};
use super::job_outbox::JobOutbox;
use super::outbound::HeldConnection;
use super::resources::GrantedDatabase;
use super::{Capability, CapabilityView, GrantedResources, RequestResources, RequestScope};
use crate::diagnostics::recording::{Effect, HostFunction};
use crate::error::nearest;
use crate::limits::fair;
use crate::observe::trace::{Role, Span};
use crate::store::database::{
    Borrower, Dialect, Fault, Kind, KnownStatement, Pool, Rows, Statement, Value,
};
use crate::system::blocking;

pub(super) const CAPABILITY: Capability = Capability {
    interface: "wrack:http/sql@0.1.0",
    grant: Some(r#"databases = ["main"]"#),
    is_granted: |grants| !grants.databases.is_empty(),
};

#[derive(ComponentType, Lower)]
#[component(record)]
struct Table {
    columns: Vec<String>,
    rows: Vec<Vec<Value>>,
    changed: u64,
}

impl From<Rows> for Table {
    fn from(packed: Rows) -> Self {
        Self { rows: packed.unpack(), columns: packed.columns, changed: packed.changed }
    }
}

/// Both forms of a query are one function to a recording.
pub(super) const QUERY: HostFunction = HostFunction {
    name: "sql.query",
    effect: |arguments| {
        let sql = arguments[1].as_str().unwrap_or_default();
        let mut parsed = [Dialect::Postgres, Dialect::Sqlite]
            .into_iter()
            .flat_map(|dialect| Statement::parse(sql, dialect));
        if parsed.next().is_none_or(|statement| statement.only_reads) {
            Effect::Read
        } else {
            Effect::Write
        }
    },
};
pub(super) const BEGIN: HostFunction = other("sql.begin");
pub(super) const COMMIT: HostFunction = write("sql.commit");
pub(super) const ROLLBACK: HostFunction = other("sql.rollback");

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    interface!(linker, CAPABILITY.interface, {
        "query" => query(database, statement, parameters) as QUERY => Table::from,
        "query-packed" => query(database, statement, parameters) as QUERY,
        "begin" => begin(database) as BEGIN,
        "commit" => commit(database) as COMMIT,
        "rollback" => rollback(database) as ROLLBACK,
    })
}

pub(super) async fn query(
    RequestScope { granted, resources }: RequestScope<'_>,
    database: String,
    statement: String,
    parameters: Vec<Value>,
) -> Result<Rows, Fault> {
    let (pool, borrower) = granted_database(granted, &database)?;
    let borrower = &*past_callers(resources, pool, borrower, Some((&statement, parameters.len())))?;
    // The span records the statement, but not its parameters.
    let mut span = Span::start(resources.trace.as_ref(), Role::Client, &database);
    let system = if pool.dialect() == Dialect::Sqlite { "sqlite" } else { "postgresql" };
    span.text("db.system.name", system);
    span.text("db.query.text", &statement);
    let limit = granted.max_result;
    let log = granted.statements.as_ref().filter(|log| log.lacks(&database, &statement));
    let unseen = log.map(|log| (log, KnownStatement::new(&statement, &parameters)));
    let querying = async {
        if !resources.transactions.contains_key(&database)
            && pool.takes_session_lock(&statement, parameters.len())
        {
            resources.transactions.insert(database.clone(), pool.hold(borrower).await?);
            tell_callees(granted, resources);
        }
        match resources.transactions.get_mut(&database) {
            Some(transaction) => transaction.query(&statement, parameters, limit).await,
            None => pool.query(borrower, &statement, parameters, limit).await,
        }
    };
    let outcome = querying.await;
    span.conclude(outcome.as_ref().err());
    if let (Ok(_), Some((log, statement))) = (&outcome, unseen) {
        log.add(&database, statement);
    }
    outcome
}

pub(super) async fn begin(
    RequestScope { granted, resources }: RequestScope<'_>,
    database: String,
) -> Result<(), Fault> {
    if let Some(transaction) = resources.transactions.get_mut(&database) {
        return transaction.begin().await;
    }
    let (pool, borrower) = granted_database(granted, &database)?;
    let borrower = &*past_callers(resources, pool, borrower, None)?;
    resources.transactions.insert(database, pool.begin(borrower).await?);
    tell_callees(granted, resources);
    Ok(())
}

pub(super) async fn commit(scope: RequestScope<'_>, database: String) -> Result<(), Fault> {
    end(scope, &database, true).await
}

pub(super) async fn rollback(scope: RequestScope<'_>, database: String) -> Result<(), Fault> {
    end(scope, &database, false).await
}

async fn end(
    RequestScope { granted, resources }: RequestScope<'_>,
    database: &str,
    keep: bool,
) -> Result<(), Fault> {
    let mut transaction =
        resources.transactions.remove(database).ok_or_else(Fault::no_transaction)?;
    let depth = transaction.depth();
    let uncommitted = &mut resources.uncommitted_jobs;
    let jobs = if keep && depth == 1 { uncommitted.take_ready(database) } else { Vec::new() };
    let outcome;
    if !jobs.is_empty()
        && let Ok(outbox) = JobOutbox::of(granted)
    {
        // A timeout, or a client that leaves, must not come between the commit and its jobs.
        let committing = async move { (outbox.commit(&mut transaction, jobs).await, transaction) };
        (outcome, transaction) = blocking::uninterrupted(committing).await;
    } else {
        outcome = transaction.end(keep).await;
    }
    if keep && outcome.is_ok() {
        uncommitted.commit(database, depth);
    } else {
        uncommitted.roll_back(database, depth);
    }
    if transaction.is_needed() {
        resources.transactions.insert(database.into(), transaction);
    }
    tell_callees(granted, resources);
    outcome
}

/// Notes which connections this request holds, so that the handlers that it calls do not wait for them.
fn tell_callees(granted: &GrantedResources, resources: &RequestResources) {
    let Some(calls) = &resources.calls else { return };
    let own = granted
        .databases
        .iter()
        .filter(|database| resources.transactions.contains_key(&database.name));
    let mut held = resources.held_by_callers.clone();
    held.0.extend(own.map(|GrantedDatabase { pool, borrower, .. }| HeldConnection {
        pool: Arc::clone(pool),
        is_sole: pool.needs_sole_connection(borrower, None),
    }));
    *calls.held.lock() = held;
}

/// Who borrows a connection for a statement, or else for a transaction. It never waits for a request that is waiting
/// for this one.
fn past_callers<'a>(
    resources: &RequestResources,
    pool: &Arc<Pool>,
    borrower: &'a Borrower,
    statement: Option<(&str, usize)>,
) -> Result<Cow<'a, Borrower>, Fault> {
    let mut held = resources.held_by_callers.0.iter().filter(|held| Arc::ptr_eq(&held.pool, pool));
    match held.clone().count() {
        0 => Ok(Cow::Borrowed(borrower)),
        callers if !pool.needs_sole_connection(borrower, statement) => {
            Ok(Cow::Owned(Borrower { name: fair::awaited_by(callers), access: borrower.access }))
        }
        _ if held.any(|held| held.is_sole) => Err(Kind::Denied.because(
            "the handler that called this one has a transaction open, and SQLite has one writer at a time; \
             make the call after the commit",
        )),
        _ => Ok(Cow::Borrowed(borrower)),
    }
}

pub(super) fn granted_database<'a>(
    granted: &'a GrantedResources,
    database: &str,
) -> Result<(&'a Arc<Pool>, &'a Borrower), Fault> {
    let names = || granted.databases.iter().map(|known| known.name.as_str());
    match granted.databases.iter().find(|known| known.name == database) {
        Some(found) => Ok((&*found.pool, &found.borrower)),
        None => Err(Kind::Denied.because(format_args!(
            "`{database:.64}` is not among the handler's `databases`{}",
            nearest::suggest(database, names())
        ))),
    }
}
