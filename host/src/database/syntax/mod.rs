//! As much of SQL's syntax as it takes to find placeholders, keywords and the ends of statements.

mod lexer;
mod script;
mod statement;

pub(super) use script::split;
pub(super) use statement::Statement;
