//! Takes apart the rows that the state store's queries return.

use crate::store::database::{Fault, Kind, Value};

pub(super) fn malformed() -> Fault {
    Kind::Denied.because("the state store has a malformed row")
}

/// A row of exactly `N` columns.
pub(super) fn columns<const N: usize>(row: Vec<Value>) -> Result<[Value; N], Fault> {
    row.try_into().map_err(|_| malformed())
}
