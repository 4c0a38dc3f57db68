//! The builders with which a program says what it wants to run. They hold settings and do nothing else: the
//! layers above add the methods that start things, such as `build` and `bind`.

pub(crate) mod admin;
pub(crate) mod app;
pub(crate) mod host;
pub(crate) mod schedule;
pub(crate) mod server;
