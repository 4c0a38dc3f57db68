//! As much of SQL's syntax as it takes to find placeholders, keywords and the ends of statements.
//!
//! This module may use no other part of the host, since the SDK's native tests and a fuzz target compile it
//! too.

pub(crate) mod halves;
pub(crate) mod lexer;
mod marker;
mod script;
mod statement;

pub(crate) use script::{LineEnds, Piece, Role, split};
pub(crate) use statement::{Rejection, Statement};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    Sqlite,
    Postgres,
}
