//! The visitor's session, for a handler with the `session` grant behind the `session` middleware.
//!
//! ```
//! use wrack_sdk::prelude::*;
//!
//! let client = wrack_sdk::test::Client::new(|r: &Request| {
//!     r.post("login", || {
//!         session::log_in("user", 7)?;
//!         session::flash("notice", "Welcome back.")?;
//!         Ok(Redirect::to("/"))
//!     })?;
//!     r.root(|| {
//!         let user: Option<i64> = session::get("user")?;
//!         Ok(format!("{user:?}, {} new", session::take_flashes()?.len()))
//!     })
//! });
//! client.post("/login").send();
//! assert_eq!(client.get("/").send().text(), "Some(7), 1 new");
//! assert_eq!(client.get("/").send().text(), "Some(7), 0 new");
//! ```

use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::at_caller;
use crate::host::{Failure, failed, imports, millis, wire};
use crate::{Error, Result, json};

/// Reads a value from the session. A value that is not a `T` counts as absent, since sessions outlive the
/// version of the handler that wrote them.
#[track_caller]
pub fn get<T: DeserializeOwned>(key: &str) -> Result<Option<T>> {
    at_caller(|| {
        Ok(imports::session::get(key)
            .map_err(fail)?
            .and_then(|json| serde_json::from_str(&json).ok()))
    })
}

/// Sets a value. The session is stored once the handler has answered.
#[track_caller]
pub fn set(key: &str, value: impl Serialize) -> Result<()> {
    at_caller(|| imports::session::set(key, Some(&json::to_stored(&value)?)).map_err(fail))
}

/// Removes a value.
#[track_caller]
pub fn delete(key: &str) -> Result<()> {
    at_caller(|| imports::session::set(key, None).map_err(fail))
}

/// Sets who the visitor is, and [renews](renew) the session.
#[track_caller]
pub fn log_in(key: &str, identity: impl Serialize) -> Result<()> {
    renew()?;
    set(key, identity)
}

/// Gives the session a new id and keeps its values, so that the old id is useless to anyone who knew it.
#[track_caller]
pub fn renew() -> Result<()> {
    at_caller(|| imports::session::renew().map_err(fail))
}

/// Deletes the session, as at logout. Anything that is set afterwards goes into a new session.
#[track_caller]
pub fn destroy() -> Result<()> {
    at_caller(|| imports::session::destroy().map_err(fail))
}

/// A message to show once.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Flash {
    /// A category that the app chooses, such as `notice` or `alert`.
    pub kind: String,
    /// The text.
    pub message: String,
}

/// Leaves a message for the next page that the visitor sees.
#[track_caller]
pub fn flash(kind: &str, message: &str) -> Result<()> {
    at_caller(|| {
        let flash = wire::session::Flash { kind: kind.into(), message: message.into() };
        imports::session::add_flash(&flash).map_err(fail)
    })
}

/// Removes the waiting messages and returns them, the oldest first.
#[track_caller]
pub fn take_flashes() -> Result<Vec<Flash>> {
    at_caller(|| {
        let flashes = imports::session::take_flashes().map_err(fail)?.into_iter();
        Ok(flashes.map(|wire::session::Flash { kind, message }| Flash { kind, message }).collect())
    })
}

/// Someone's session, as [`active`] lists it.
#[derive(Clone, Debug)]
pub struct Active(wire::active_sessions::ActiveSession);

impl Active {
    /// When the session was last used. The time may be up to ten seconds out of date.
    pub fn last_seen(&self) -> Timestamp {
        Timestamp::from_millisecond(self.0.last_seen).unwrap_or_default()
    }

    /// Reads a value from the session.
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        let (_, json) = self.0.values.iter().find(|(known, _)| known == key)?;
        serde_json::from_str(json).ok()
    }
}

/// Lists the sessions of all visitors that were used within this time. It needs the `active_sessions`
/// grant.
#[track_caller]
pub fn active(within: Duration) -> Result<Vec<Active>> {
    at_caller(|| {
        let mut all = Vec::<Active>::new();
        loop {
            let after = all.last().map(|last| &*last.0.handle);
            let more = imports::active_sessions::seen(millis(within), after).map_err(fail)?;
            if more.is_empty() {
                return Ok(all);
            }
            all.extend(more.into_iter().map(Active));
        }
    })
}

/// Leaves a message in each of these sessions, and returns how many of them still exist.
#[track_caller]
pub fn flash_to<'a>(
    sessions: impl IntoIterator<Item = &'a Active>,
    kind: &str,
    message: &str,
) -> Result<u32> {
    at_caller(|| {
        let handles: Vec<_> =
            sessions.into_iter().map(|session| session.0.handle.clone()).collect();
        let flash = wire::session::Flash { kind: kind.into(), message: message.into() };
        imports::active_sessions::push_flash(&handles, &flash).map_err(fail)
    })
}

fn fail(failure: Failure) -> Error {
    failed("the session")(failure)
}
