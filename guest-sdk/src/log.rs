//! Writes lines to the host's log, each with a level and optional fields.
//!
//! ```
//! use wrack_sdk::log;
//!
//! # let (id, cause) = (7, "no stock");
//! log::info!("order placed", order = id, items = 3);
//! log::warn!("cannot ship order {id}: {cause}");
//! log::debug!("{} bytes", cause.len());
//! ```
//!
//! The message is a format string, followed either by its arguments or by fields. A field's value can be
//! anything that implements `Display`. The host adds the handler and the request's id. Outside a component,
//! as in a native test, lines go to stderr.

use std::fmt::Display;

#[doc(inline)]
pub use crate::{
    __debug as debug, __error as error, __info as info, __trace as trace, __warn as warn,
};

/// How severe a line is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Level {
    Error,
    Warn,
    Info,
    Debug,
    Trace,
}

/// Logs one line. Prefer the macros, unless the level or the fields' names are chosen at run time.
pub fn log(level: Level, message: impl Display, fields: &[(&str, &dyn Display)]) {
    let fields: Vec<_> =
        fields.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
    if cfg!(target_arch = "wasm32") {
        use crate::export::bindings::wrack::http::log as wire;
        let level = match level {
            Level::Error => wire::Level::Error,
            Level::Warn => wire::Level::Warn,
            Level::Info => wire::Level::Info,
            Level::Debug => wire::Level::Debug,
            Level::Trace => wire::Level::Trace,
        };
        wire::log(level, &message.to_string(), &fields);
    } else {
        eprintln!("{level:?}: {message} {fields:?}");
    }
}

#[doc(hidden)]
#[macro_export]
macro_rules! __log {
    ($level:ident, $message:literal $(, $field:ident = $value:expr)* $(,)?) => {
        $crate::log::log(
            $crate::log::Level::$level,
            ::core::format_args!($message),
            &[$((::core::stringify!($field), &$value)),*],
        )
    };
    ($level:ident, $($format:tt)+) => {
        $crate::log::log($crate::log::Level::$level, ::core::format_args!($($format)+), &[])
    };
}

/// Logs a line at the level `error`.
#[doc(hidden)]
#[macro_export]
macro_rules! __error {
    ($($line:tt)+) => { $crate::__log!(Error, $($line)+) };
}

/// Logs a line at the level `warn`.
#[doc(hidden)]
#[macro_export]
macro_rules! __warn {
    ($($line:tt)+) => { $crate::__log!(Warn, $($line)+) };
}

/// Logs a line at the level `info`.
#[doc(hidden)]
#[macro_export]
macro_rules! __info {
    ($($line:tt)+) => { $crate::__log!(Info, $($line)+) };
}

/// Logs a line at the level `debug`.
#[doc(hidden)]
#[macro_export]
macro_rules! __debug {
    ($($line:tt)+) => { $crate::__log!(Debug, $($line)+) };
}

/// Logs a line at the level `trace`.
#[doc(hidden)]
#[macro_export]
macro_rules! __trace {
    ($($line:tt)+) => { $crate::__log!(Trace, $($line)+) };
}
