//! Where the running test's apps keep their state.

use std::cell::Cell;

use super::Postgres;

thread_local! {
    static SERVER: Cell<Option<&'static Postgres>> = const { Cell::new(None) };
}

/// Runs a test so that each app that it makes has a PostgreSQL database for its state.
pub(crate) fn in_postgres(test: fn()) {
    if let Some(server) = Postgres::shared() {
        SERVER.set(Some(server));
        test();
        SERVER.set(None);
    }
}

pub(super) fn for_new_app() -> Option<String> {
    SERVER.get().map(Postgres::database)
}
