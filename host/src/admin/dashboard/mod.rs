//! The dashboard: a page that is built into the binary, and the keys with which a browser calls the admin API.
//!
//! The page holds no data, and a browser sends no key by itself, as it would a cookie. So another site can
//! neither read anything here nor change anything, by a form or by making its own name lead to this address.

mod files;
mod keys;

use http::header::ORIGIN;
use http::request::Parts;
use http::{HeaderValue, StatusCode};

pub(super) use self::files::serve;
pub(super) use self::keys::{DashboardKeys, Issuer};
use super::answer::{Rejection, reject};
use crate::http::authority;

/// Whether the page has any use for a route. A key opens no other, so one that leaks cannot deploy code, or
/// download a recording, a job's payload or a store's values.
pub(super) fn needs(head: &Parts, path: &[&str]) -> bool {
    matches!(
        (head.method.as_str(), path),
        ("GET", ["access" | "handlers" | "errors" | "jobs" | "logs"])
            | ("DELETE", ["dashboard"] | ["jobs", _])
            | (
                "GET",
                ["handlers" | "errors", _]
                    | ["handlers", _, "traffic"]
                    | ["recordings", _, "timeline"]
            )
            | (
                "POST",
                ["handlers", _, "promote" | "abort" | "rollback"]
                    | ["recordings", _, "replay"]
                    | ["jobs", _, "retry"]
            )
    )
}

/// Fails if a browser says that a page of another origin has sent the request.
pub(super) fn check_origin(head: &Parts) -> Result<(), Rejection> {
    let header = |name| head.headers.get(name).map(HeaderValue::as_bytes);
    let is_own = match (header("sec-fetch-site"), header(ORIGIN.as_str())) {
        (Some(site), _) => matches!(site, b"same-origin" | b"none"),
        (None, origin) => {
            origin.is_none_or(|origin| authority::is_own_origin(origin, &head.uri, &head.headers))
        }
    };
    if is_own {
        Ok(())
    } else {
        Err(reject(StatusCode::FORBIDDEN, "a page of another site sent this request"))
    }
}

/// Fails unless the request names this machine as only this machine can. A site that has made its own name lead
/// here names itself.
pub(super) fn check_loopback_name(head: &Parts) -> Result<(), Rejection> {
    match &*authority::host_name(authority::of(head)) {
        "127.0.0.1" | "localhost" | "[::1]" => Ok(()),
        _ => Err(reject(
            StatusCode::FORBIDDEN,
            "the dashboard answers only as 127.0.0.1 or localhost",
        )),
    }
}
