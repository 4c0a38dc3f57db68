//! SQLite itself must agree with the host on a statement: that it is one, and on its parameters.

#![no_main]

#[allow(dead_code, unused_imports, reason = "the host uses the rest")]
#[path = "../../../host/src/store/database/syntax/mod.rs"]
mod syntax;

use rusqlite::{Connection, Error};
use syntax::halves::{self, Purpose};
use syntax::{Dialect, Statement};

thread_local! {
    static SQLITE: Connection = Connection::open_in_memory().unwrap();
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let sql = format!("SELECT {text}");
    for dialect in [Dialect::Sqlite, Dialect::Postgres] {
        let _ = (halves::find(text, dialect, Purpose::Migration), Statement::parse(text, dialect));
    }
    let Ok(statement) = Statement::parse(&sql, Dialect::Sqlite) else { return };
    SQLITE.with(|sqlite| match sqlite.prepare(&statement.sql) {
        Ok(prepared) => assert_eq!(prepared.parameter_count(), statement.parameters),
        Err(error) => assert!(!matches!(error, Error::MultipleStatement)),
    });
});
