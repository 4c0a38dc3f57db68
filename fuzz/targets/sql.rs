//! SQLite itself must agree with the host on a statement: that it is one, and on its parameters.

#![no_main]

#[path = "../../host/src/database/syntax/mod.rs"]
mod syntax;

/// What `syntax` takes from the host, without the engine that the host's own types need.
mod database {
    #[derive(Clone, Copy, PartialEq)]
    pub(crate) enum Dialect {
        Sqlite,
        Postgres,
    }

    pub(crate) enum Kind {
        Denied,
        Invalid,
    }

    pub(crate) type Fault = String;

    impl Kind {
        pub(crate) fn because(self, message: impl std::fmt::Display) -> Fault {
            message.to_string()
        }
    }
}

use database::Dialect;
use rusqlite::{Connection, Error};
use syntax::Statement;

thread_local! {
    static SQLITE: Connection = Connection::open_in_memory().unwrap();
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let sql = format!("SELECT {text}");
    for dialect in [Dialect::Sqlite, Dialect::Postgres] {
        let _ = (syntax::split(text, dialect), Statement::parse(text, dialect));
    }
    let Ok(statement) = Statement::parse(&sql, Dialect::Sqlite) else { return };
    SQLITE.with(|sqlite| match sqlite.prepare(&statement.sql) {
        Ok(prepared) => assert_eq!(prepared.parameter_count(), statement.parameters),
        Err(error) => assert!(!matches!(error, Error::MultipleStatement)),
    });
});
