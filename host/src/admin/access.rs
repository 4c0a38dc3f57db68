//! What the sender of an admin request may do.

use std::fmt;

use http::StatusCode;
use http::header::AUTHORIZATION;
use http::request::Parts;

use super::answer::{Rejection, reject, unauthorized};
use crate::Host;
use crate::http::token::{Tokens, credentials};

/// The tokens of a socket that asks for one. The host has those of the apps.
#[derive(Clone)]
pub(super) struct Keys {
    full: Tokens,
    read_only: Tokens,
}

impl Keys {
    pub(super) fn new(full: &str, read_only: &[String]) -> Self {
        // An empty token may come from a variable that is not set, and must open nothing.
        let read_only = read_only.iter().filter(|token| !token.trim().is_empty());
        Self { full: Tokens::new([full]), read_only: Tokens::new(read_only) }
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keys").finish_non_exhaustive()
    }
}

#[derive(PartialEq)]
pub(super) enum Access {
    Full,
    /// The status and the metrics of everything, and none of what is stored.
    ReadOnly,
    /// All of these apps, and nothing else.
    Apps(Vec<String>),
}

impl Access {
    pub(super) fn of(head: &Parts, keys: Option<&Keys>, host: &Host) -> Result<Self, Rejection> {
        let Some(keys) = keys else { return Ok(Self::Full) };
        let sent =
            credentials(head.headers.get(AUTHORIZATION), "bearer").ok_or_else(unauthorized)?;
        if keys.full.find(sent).is_some() {
            return Ok(Self::Full);
        }
        match host.apps_of_token(sent) {
            _ if keys.read_only.find(sent).is_some() => Ok(Self::ReadOnly),
            apps if apps.is_empty() => Err(unauthorized()),
            apps => Ok(Self::Apps(apps)),
        }
    }

    /// Whether it may see the status of a handler or an app, or the size of a store.
    pub(super) fn sees(&self, name: &str) -> bool {
        let Self::Apps(apps) = self else { return true };
        apps.iter().any(|app| name == app)
    }

    pub(super) fn sees_store(&self, store: &str) -> bool {
        !matches!(self, Self::Apps(_))
            || store.split_once('/').is_some_and(|(app, _)| self.sees(app))
    }

    /// Fails unless it `sees` what is asked for. The answer is the same whether or not that exists.
    pub(super) fn check_sight(&self, sees: bool) -> Result<(), Rejection> {
        match self {
            Self::Apps(apps) if !sees => Err(reject(
                StatusCode::FORBIDDEN,
                format_args!("this token is only for the app `{}`", apps.join("`, `")),
            )),
            _ => Ok(()),
        }
    }

    pub(super) fn check_not_read_only(&self) -> Result<(), Rejection> {
        if *self == Self::ReadOnly {
            return Err(reject(
                StatusCode::FORBIDDEN,
                "this token is read-only, for the status and the metrics",
            ));
        }
        Ok(())
    }
}
