//! What the sender of an admin request may do.

use std::fmt;

use http::StatusCode;
use http::header::AUTHORIZATION;
use http::request::Parts;

use super::answer::{Rejection, reject, unauthorized};
use super::dashboard::{DashboardKeys, Issuer};
use crate::Host;
use crate::diagnostics::journal::Journal;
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
    /// The status, the metrics and the lists of failures and jobs, and no log, recording, payload or stored value.
    ReadOnly,
    /// All of these apps, and nothing else.
    Apps(Vec<String>),
}

/// The kinds of listener that the admin API has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Entrance {
    /// The folder's permissions guard it, so it asks for no token.
    Socket,
    Address,
    /// It is only for the dashboard.
    Loopback,
}

/// The sender of a request.
pub(super) struct Caller {
    pub(super) access: Access,
    /// Whether it is limited to what the dashboard needs.
    pub(super) is_dashboard: bool,
    /// Who it is, or who asked for its key.
    pub(super) issuer: Issuer,
}

impl Caller {
    pub(super) fn of(
        head: &Parts,
        entrance: Entrance,
        keys: Option<&Keys>,
        dashboard_keys: &DashboardKeys,
        host: &Host,
    ) -> Result<Self, Rejection> {
        if entrance == Entrance::Socket {
            return Ok(Self { access: Access::Full, is_dashboard: false, issuer: Issuer::Socket });
        }
        let sent =
            credentials(head.headers.get(AUTHORIZATION), "bearer").ok_or_else(unauthorized)?;
        // A key works only where its link leads, and the loopback listener takes nothing else.
        let is_loopback = entrance == Entrance::Loopback;
        let of_key = dashboard_keys
            .issuer_of(sent)
            .filter(|issuer| is_loopback == (*issuer == Issuer::Socket));
        if is_loopback && of_key.is_none() {
            return Err(unauthorized());
        }
        let is_dashboard = of_key.is_some();
        let issuer = of_key.unwrap_or_else(|| Issuer::Token(sent.into()));
        let access = match &issuer {
            Issuer::Socket => Some(Access::Full),
            Issuer::Token(token) => keys.and_then(|keys| Access::of_token(token, keys, host)),
        };
        Ok(Self { access: access.ok_or_else(unauthorized)?, is_dashboard, issuer })
    }
}

impl Access {
    fn of_token(token: &[u8], keys: &Keys, host: &Host) -> Option<Self> {
        if keys.full.find(token).is_some() {
            return Some(Self::Full);
        }
        match host.apps_of_token(token) {
            _ if keys.read_only.find(token).is_some() => Some(Self::ReadOnly),
            apps if apps.is_empty() => None,
            apps => Some(Self::Apps(apps)),
        }
    }

    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::Full => "full",
            Self::ReadOnly => "read_only",
            Self::Apps(_) => "apps",
        }
    }

    /// Whether it may see the requests of a handler, an app, or an app's handler. `None` is the host itself.
    pub(super) fn sees_handler(&self, name: Option<&str>) -> bool {
        self.sees(Journal::owner_of(name.unwrap_or_default()))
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
                "this token is read-only, for the status, the metrics and the list of failures",
            ));
        }
        Ok(())
    }
}
