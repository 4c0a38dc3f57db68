//! Spin's SQLite interface.

use std::future::ready;

use wasmtime::Result;
use wasmtime::component::{
    ComponentType, FutureReader, Lift, Linker, Lower, Resource, StreamReader,
};

use super::connection::Connection;
use super::guest::{Definer, Guest};
use crate::guest::capabilities::CapabilityView;
use crate::store::database as own;

/// The second has async functions beside its blocking ones, and serves for 3.0.0 too.
pub(super) const INTERFACES: [&str; 2] = ["fermyon:spin/sqlite@2.0.0", "spin:sqlite/sqlite@3.1.0"];

type Handle = Resource<Connection>;

#[derive(ComponentType, Lift, Lower)]
#[component(variant)]
enum Error {
    #[component(name = "no-such-database")]
    NoSuchDatabase,
    #[component(name = "access-denied")]
    AccessDenied,
    #[component(name = "invalid-connection")]
    InvalidConnection,
    #[component(name = "database-full")]
    DatabaseFull,
    #[component(name = "io")]
    Io(String),
}

#[derive(ComponentType, Lower)]
#[component(record)]
struct QueryResult {
    columns: Vec<String>,
    rows: Vec<Row>,
}

#[derive(ComponentType, Lift, Lower)]
#[component(record)]
struct Row {
    values: Vec<Value>,
}

#[derive(ComponentType, Lift, Lower)]
#[component(variant)]
enum Value {
    #[component(name = "integer")]
    Integer(i64),
    #[component(name = "real")]
    Real(f64),
    #[component(name = "text")]
    Text(String),
    #[component(name = "blob")]
    Blob(Vec<u8>),
    #[component(name = "null")]
    Null,
}

impl From<Value> for own::Value {
    fn from(value: Value) -> Self {
        match value {
            Value::Integer(number) => Self::Integer(number),
            Value::Real(number) => Self::Real(number),
            Value::Text(text) => Self::Text(text),
            Value::Blob(bytes) => Self::Blob(bytes),
            Value::Null => Self::Null,
        }
    }
}

/// The types that SQLite lacks are given as SQLite would hold them.
impl From<own::Value> for Value {
    fn from(value: own::Value) -> Self {
        match value {
            own::Value::Null => Self::Null,
            own::Value::Boolean(flag) => Self::Integer(flag.into()),
            own::Value::Integer(number) => Self::Integer(number),
            own::Value::Real(number) => Self::Real(number),
            own::Value::Text(text) | own::Value::Json(text) => Self::Text(text),
            own::Value::Blob(bytes) => Self::Blob(bytes),
            own::Value::Timestamp(micros) => match jiff::Timestamp::from_microsecond(micros) {
                Ok(time) => Self::Text(time.strftime("%Y-%m-%d %H:%M:%S%.f").to_string()),
                Err(_) => Self::Integer(micros),
            },
        }
    }
}

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>, with_async: bool) -> Result<()> {
    for name in INTERFACES {
        let mut define = Definer { interface: linker.instance(name)?, is_async: false };
        define.resource::<Connection>("connection")?;
        define.function("[method]connection.execute", execute)?;
        define_others(&mut define, "")?;
    }
    if !with_async {
        return Ok(());
    }
    let mut define = Definer { interface: linker.instance(INTERFACES[1])?, is_async: true };
    define_others(&mut define, "-async")?;
    define.interface.func_wrap_concurrent("[method]connection.execute-async", |store, arguments| {
        Box::pin(async move {
            let guest = store.with(|mut store| Guest::of(store.data_mut()));
            let QueryResult { columns, rows } = match execute(guest, arguments).await? {
                Ok(result) => result,
                Err(error) => return Ok((Err(error),)),
            };
            store.with(|mut store| {
                let rows = StreamReader::new(&mut store, rows)?;
                let outcome =
                    FutureReader::new(store, ready(wasmtime::error::Ok(Ok::<(), Error>(()))))?;
                Ok((Ok((columns, rows, outcome)),))
            })
        })
    })
}

/// Defines the functions whose blocking and async forms differ only by `suffix`.
fn define_others<T: CapabilityView>(define: &mut Definer<'_, T>, suffix: &str) -> Result<()> {
    define.function(
        &format!("[static]connection.open{suffix}"),
        |guest, (name,): (String,)| async move {
            let connection = Connection::open(&guest, name).await?;
            Ok(connection
                .map(|connection| guest.give(connection))
                .transpose()?
                .ok_or(Error::AccessDenied))
        },
    )?;
    define.function(
        &format!("[method]connection.last-insert-rowid{suffix}"),
        |guest, (handle,): (Handle,)| {
            ready(guest.look_up(&handle).map(|connection| connection.last_rowid()))
        },
    )?;
    define.function(
        &format!("[method]connection.changes{suffix}"),
        |guest, (handle,): (Handle,)| {
            ready(guest.look_up(&handle).map(|connection| connection.changes()))
        },
    )
}

async fn execute(
    guest: Guest,
    (handle, statement, parameters): (Handle, String, Vec<Value>),
) -> Result<Result<QueryResult, Error>> {
    let parameters = parameters.into_iter().map(Into::into).collect();
    let found = guest.look_up(&handle)?.execute(&guest, statement, parameters).await?;
    Ok(found.map_err(|fault| Error::Io(fault.message)).map(|found| {
        let row =
            |values: Vec<own::Value>| Row { values: values.into_iter().map(Into::into).collect() };
        QueryResult { rows: found.unpack().into_iter().map(row).collect(), columns: found.columns }
    }))
}
