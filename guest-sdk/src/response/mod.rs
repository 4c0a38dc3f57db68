//! The values that a handler can return.

mod accept;
mod bodies;
mod envelope;
mod formats;
mod with;

use std::fmt::Display;

use cookie::{Cookie, SameSite};
use http::{HeaderName, HeaderValue, StatusCode};

pub use bodies::{Download, Html, Json, Redirect, View, Xml};
pub(crate) use envelope::Envelope;
pub use formats::{Format, Formats};
pub use with::With;

use crate::{Pages, Request};

/// A response with its whole body. The host sets `content-length`.
pub type Response = http::Response<Vec<u8>>;

/// A value that a handler can return.
///
/// Text and bytes give 200 with the matching content type. A [`StatusCode`] gives an empty response,
/// `(StatusCode, T)` sets the status of `T`, and a `Result` gives whichever side it holds.
pub trait IntoResponse: Sized {
    /// Makes the response to `request`.
    fn into_response(self, request: &Request) -> Response;

    /// Sets the status.
    fn with_status(self, status: StatusCode) -> (StatusCode, Self) {
        (status, self)
    }

    /// Sets a header. If its name or value is not valid in HTTP, the response becomes a 500.
    fn with_header(self, name: impl TryInto<HeaderName>, value: impl Display) -> With<Self> {
        let name: Option<HeaderName> = name.try_into().ok();
        let value = HeaderValue::try_from(value.to_string().into_bytes()).ok();
        With::new(self, name.zip(value))
    }

    /// Sets a cookie, with its value escaped. Unless the cookie says otherwise, it has `Path=/`, `HttpOnly`
    /// and `SameSite=Lax`, and also `Secure` if the request came over HTTPS.
    fn with_cookie<'a>(self, cookie: impl Into<Cookie<'a>>) -> With<Self> {
        let mut cookie = cookie.into();
        cookie.set_path(cookie.path().unwrap_or("/").to_owned());
        cookie.set_http_only(cookie.http_only().unwrap_or(true));
        cookie.set_same_site(cookie.same_site().unwrap_or(SameSite::Lax));
        let is_undecided = cookie.secure().is_none() && cookie.same_site() != Some(SameSite::None);
        self.with_header(http::header::SET_COOKIE, cookie.encoded()).secure_over_https(is_undecided)
    }

    /// Tells the client to forget a cookie that was set for the whole site.
    fn without_cookie(self, name: &str) -> With<Self> {
        self.with_cookie(Cookie::build((name, "")).max_age(cookie::time::Duration::ZERO))
    }

    /// Adds the pagination headers `Link` and `X-Total-Count`.
    fn with_pages(self, pages: &Pages) -> With<With<Self>> {
        self.with_header(http::header::LINK, pages.links())
            .with_header("x-total-count", pages.total)
    }
}

impl<B: Into<Vec<u8>>> IntoResponse for http::Response<B> {
    fn into_response(self, _: &Request) -> Response {
        self.map(Into::into)
    }
}

impl IntoResponse for StatusCode {
    fn into_response(self, request: &Request) -> Response {
        (self, Response::default()).into_response(request)
    }
}

impl<T: IntoResponse> IntoResponse for (StatusCode, T) {
    fn into_response(self, request: &Request) -> Response {
        let mut response = self.1.into_response(request);
        // Keep an error status, such as that of a body that failed to render or has no acceptable format.
        if response.status().as_u16() < 400 {
            *response.status_mut() = self.0;
        }
        response
    }
}

impl<T: IntoResponse, E: IntoResponse> IntoResponse for Result<T, E> {
    fn into_response(self, request: &Request) -> Response {
        match self {
            Ok(value) => value.into_response(request),
            Err(error) => error.into_response(request),
        }
    }
}
