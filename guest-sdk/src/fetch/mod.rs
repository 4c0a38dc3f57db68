//! HTTP requests to the origins in the handler's `allow_hosts`.
//!
//! ```
//! use wrack_sdk::prelude::*;
//!
//! wrack_sdk::test::server(|_| wrack_sdk::Response::new(r#"{ "EUR": 0.5 }"#.into()));
//!
//! let reply = fetch::get("https://api.example.com/rates").query("base", "USD").send()?;
//! let rates: std::collections::HashMap<String, f64> = reply.success()?.json()?;
//! assert_eq!(rates["EUR"], 0.5);
//! # Ok::<(), Error>(())
//! ```
//!
//! [`all`] sends several requests at once. In an async service, a call can be awaited instead of sent.
//!
//! If you pass an error on with `?`, your client gets a 502 when the server cannot be reached or answers
//! badly, and a 504 when the server is too slow.

#[cfg(feature = "axum")]
mod awaited;
mod internal;
mod redirect;
mod together;
#[cfg(target_family = "wasm")]
mod wasi;

use std::fmt::Display;
use std::panic::Location;
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use http::header::{AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderName, HeaderValue, Method, StatusCode, Uri};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::together::{Calls, all};
#[cfg(target_family = "wasm")]
use self::wasi::exchange;
use crate::error::at_caller;
#[cfg(target_family = "wasm")]
use crate::reactor::wait;
#[cfg(not(target_family = "wasm"))]
use crate::test::stand_in::fetch::{exchange, wait};
use crate::{Error, Response, Result, path};

pub(crate) type Outgoing = http::Request<Vec<u8>>;

/// A call holds up to four of an instance's 1,024 WASI handles, and a connection of the host's.
const MAX_IN_FLIGHT: usize = 64;

macro_rules! methods {
    ($($name:ident $method:ident,)*) => {$(
        #[doc = concat!("Starts a ", stringify!($method), ".")]
        pub fn $name(url: impl Display) -> Call {
            request(Method::$method, url)
        }
    )*};
}

methods!(get GET, post POST, put PUT, patch PATCH, delete DELETE,);

/// Starts a request for an absolute URL, which must already be escaped.
pub fn request(method: Method, url: impl Display) -> Call {
    let mut request = Outgoing::default();
    *request.method_mut() = method;
    let mut url = url.to_string();
    url.truncate(url.find('#').unwrap_or(url.len()));
    Call {
        url,
        request: Ok(request),
        limits: Limits { timeout: None, max_body: 16 << 20 },
        redirects: 10,
    }
}

/// A builder for an outbound request. Any mistake in it is reported by [`send`](Self::send).
#[derive(Debug)]
#[must_use = "call `send`"]
pub struct Call {
    url: String,
    request: Result<Outgoing>,
    limits: Limits,
    redirects: u8,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    timeout: Option<Duration>,
    max_body: usize,
}

impl Call {
    /// Adds a param to the URL, escaped.
    pub fn query(mut self, name: &str, value: impl Serialize) -> Self {
        let mut added = String::new();
        path::append(&mut added, name, &serde_json::to_value(value).unwrap_or_default());
        if !added.is_empty() {
            self.url.extend([if self.url.contains('?') { "&" } else { "?" }, &added]);
        }
        self
    }

    /// Sets a header.
    pub fn header(self, name: impl Display, value: impl Display) -> Self {
        self.change(|request| {
            let value = HeaderValue::try_from(value.to_string().into_bytes())?;
            request.headers_mut().insert(HeaderName::try_from(name.to_string())?, value);
            Ok(())
        })
    }

    /// Sets `Authorization: Bearer TOKEN`.
    pub fn bearer(self, token: impl Display) -> Self {
        self.header(AUTHORIZATION, format_args!("Bearer {token}"))
    }

    /// Sets the body and its type.
    pub fn body(self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        self.header(CONTENT_TYPE, content_type).change(|request| {
            *request.body_mut() = body.into();
            Ok(())
        })
    }

    /// Sends a value as JSON.
    pub fn json(self, value: impl Serialize) -> Self {
        match serde_json::to_vec(&value) {
            Ok(json) => self.body("application/json", json),
            Err(cause) => self.change(|_| Err(cause.into())),
        }
    }

    /// Sends fields as a form.
    pub fn form(self, fields: &[(&str, &str)]) -> Self {
        let mut form = String::new();
        for &(name, value) in fields {
            path::append(&mut form, name, &value.into());
        }
        self.body("application/x-www-form-urlencoded", form)
    }

    /// Gives up if the server is silent for this long. By default, only the handler's own `timeout` limits
    /// the wait.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.limits.timeout = Some(timeout);
        self
    }

    /// Limits the body of the reply. The default is 16 MiB.
    pub fn max_body(mut self, bytes: usize) -> Self {
        self.limits.max_body = bytes;
        self
    }

    /// Follows up to this many redirects. If there is another, it is returned as the reply. The default is
    /// 10.
    pub fn redirects(self, redirects: u8) -> Self {
        Self { redirects, ..self }
    }

    /// Sends the request and reads the reply, whatever its status.
    #[track_caller]
    pub fn send(self) -> Result<Reply> {
        let mut call = pin!(self.run(Location::caller()));
        loop {
            match call.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                Poll::Ready(reply) => return reply,
                Poll::Pending => wait(),
            }
        }
    }

    /// Makes the call, and gives any error the location of the app's `caller`.
    async fn run(self, caller: &'static Location<'static>) -> Result<Reply> {
        self.follow_redirects().await.map_err(|error| error.or_at(caller))
    }

    async fn follow_redirects(self) -> Result<Reply> {
        let mut request = self.request?;
        let url = self.url.parse::<Uri>().ok().filter(|url| url.scheme().is_some());
        let malformed = || {
            Error::internal(
                "the URL to fetch must be whole and escaped, like https://example.com/a%20b",
            )
        };
        *request.uri_mut() = url.ok_or_else(malformed)?;
        let mut redirects = 0..self.redirects;
        loop {
            let response = exchange(&request, self.limits).await?;
            if redirects.next().is_none() || !redirect::follow(&mut request, &response) {
                return Ok(Reply { url: request.uri().clone(), response });
            }
        }
    }

    fn change(mut self, change: impl FnOnce(&mut Outgoing) -> Result<()>) -> Self {
        self.request = self.request.and_then(|mut request| change(&mut request).map(|()| request));
        self
    }
}

/// What a server answered.
#[derive(Debug)]
pub struct Reply {
    url: Uri,
    response: Response,
}

impl Reply {
    /// The status.
    pub fn status(&self) -> StatusCode {
        self.response.status()
    }

    /// Fails unless the status is 2xx.
    #[track_caller]
    pub fn success(self) -> Result<Self> {
        let status = self.status();
        if status.is_success() {
            return Ok(self);
        }
        // With the id, `wrack errors` finds why the other handler failed.
        let id = self.header("wrack-request-id").or_else(|| self.header("x-request-id"));
        let id = id.filter(|_| internal::is_handler(&self.url));
        let id = id.map(|id| format!(" (request id {id})")).unwrap_or_default();
        at_caller(|| Err(bad_gateway(&self.url, format_args!("it answered {status}{id}"))))
    }

    /// The first value of a header.
    pub fn header(&self, name: &str) -> Option<&str> {
        str::from_utf8(self.response.headers().get(name)?.as_bytes()).ok()
    }

    /// The body, which must be UTF-8.
    #[track_caller]
    pub fn text(&self) -> Result<&str> {
        at_caller(|| {
            str::from_utf8(self.response.body()).map_err(|cause| bad_gateway(&self.url, cause))
        })
    }

    /// Parses the body as JSON.
    #[track_caller]
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        let json = self.text()?.trim_start_matches('\u{feff}');
        at_caller(|| serde_json::from_str(json).map_err(|cause| bad_gateway(&self.url, cause)))
    }

    /// Converts the whole reply to a response that a handler can return.
    pub fn into_response(self) -> Response {
        self.response
    }
}

fn bad_gateway(url: &Uri, cause: impl Display) -> Error {
    failure(StatusCode::BAD_GATEWAY, url, cause)
}

/// Makes the error for a failed request. It names only the origin, since a path or a query often contains a
/// secret.
pub(crate) fn failure(status: StatusCode, url: &Uri, cause: impl Display) -> Error {
    let scheme = url.scheme_str().unwrap_or_default();
    let host = url.host().unwrap_or_default();
    let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
    Error::hidden(status, format!("cannot fetch from {scheme}://{host}{port}: {cause}"), None)
}

impl Limits {
    /// Fails if `body` is over the size limit.
    pub(crate) fn check(self, url: &Uri, body: &[u8]) -> Result<()> {
        if body.len() <= self.max_body {
            return Ok(());
        }
        Err(bad_gateway(url, format_args!("its reply is over {} bytes", self.max_body)))
    }
}
