//! The kinds of body, and redirects.

use std::fmt::Display;

use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE, LOCATION};
use http::{HeaderValue, StatusCode};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use crate::path::RESERVED;
use crate::{IntoResponse, Request, Response};

/// A value to send as JSON, or to keep as JSON in a column.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
// The SQL code recognises this wrapper by its serde name.
#[serde(rename = "wrack_sdk::Json")]
pub struct Json<T>(pub T);

/// Markup to send as HTML. It is not escaped, so use a [`View`] for anything that users wrote.
#[derive(Clone, Copy, Debug)]
pub struct Html<T>(pub T);

/// Markup to send as XML. It is not escaped; an askama template whose name ends in `.xml` escapes its
/// values.
#[derive(Clone, Copy, Debug)]
pub struct Xml<T>(pub T);

/// An [askama] template to send as HTML.
#[derive(Clone, Copy, Debug)]
pub struct View<T>(pub T);

fn typed(content_type: HeaderValue, body: impl Into<Vec<u8>>) -> Response {
    let mut response = Response::new(body.into());
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response
}

/// The 500 for a response that cannot be made. It is empty unless the app shapes its errors, because using an
/// [`Error`](crate::Error) here would link the log's import and the `Accept` parser into every component that
/// sends JSON.
#[cold]
pub(super) fn render_failure(request: &Request, cause: &dyn Display) -> Response {
    if let Some(shape) = request.error_shape.get() {
        return (shape.render_failure)(request, cause);
    }
    eprintln!("cannot make the response: {cause}");
    let mut response = Response::default();
    *response.status_mut() = StatusCode::INTERNAL_SERVER_ERROR;
    response
}

impl IntoResponse for String {
    fn into_response(self, _: &Request) -> Response {
        typed(const { HeaderValue::from_static("text/plain; charset=utf-8") }, self)
    }
}

impl IntoResponse for &str {
    fn into_response(self, request: &Request) -> Response {
        self.to_owned().into_response(request)
    }
}

impl IntoResponse for Vec<u8> {
    fn into_response(self, _: &Request) -> Response {
        typed(const { HeaderValue::from_static("application/octet-stream") }, self)
    }
}

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self, request: &Request) -> Response {
        let json = const { HeaderValue::from_static("application/json") };
        match serde_json::to_vec(&self.0) {
            Ok(body) => typed(json, body),
            Err(cause) => render_failure(request, &cause),
        }
    }
}

impl<T: Into<String>> IntoResponse for Html<T> {
    fn into_response(self, _: &Request) -> Response {
        typed(const { HeaderValue::from_static("text/html; charset=utf-8") }, self.0.into())
    }
}

impl<T: Into<String>> IntoResponse for Xml<T> {
    fn into_response(self, _: &Request) -> Response {
        typed(const { HeaderValue::from_static("application/xml") }, self.0.into())
    }
}

impl<T: askama::Template> IntoResponse for View<T> {
    fn into_response(self, request: &Request) -> Response {
        match self.0.render() {
            Ok(page) => Html(page).into_response(request),
            Err(cause) => render_failure(request, &cause),
        }
    }
}

/// Sends the client to a path or URL.
#[derive(Clone, Debug)]
#[must_use]
pub struct Redirect {
    pub(crate) status: StatusCode,
    pub(crate) location: String,
}

impl Redirect {
    /// A 303, which the client follows with a GET, as it should after a form.
    pub fn to(location: impl Display) -> Self {
        Self { status: StatusCode::SEE_OTHER, location: location.to_string() }
    }

    /// A 308, which the client remembers, and follows with the same method.
    pub fn permanent(location: impl Display) -> Self {
        Self { status: StatusCode::PERMANENT_REDIRECT, ..Self::to(location) }
    }
}

impl IntoResponse for Redirect {
    fn into_response(self, request: &Request) -> Response {
        const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'\\');
        self.status
            .with_header(LOCATION, utf8_percent_encode(&self.location, ESCAPED))
            .into_response(request)
    }
}

/// A body that the browser saves as a file.
///
/// ```
/// use wrack_sdk::prelude::*;
///
/// let report = Download::new("März.csv", "a,b\n").with_header("content-type", "text/csv");
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Download<T> {
    name: String,
    body: T,
}

impl<T> Download<T> {
    /// Offers `body` as a file called `name`. The body decides the content type.
    pub fn new(name: impl Into<String>, body: T) -> Self {
        Self { name: name.into(), body }
    }
}

impl<T: IntoResponse> IntoResponse for Download<T> {
    fn into_response(self, request: &Request) -> Response {
        // RFC 6266: an ASCII name for old clients, and then the exact name.
        let plain =
            self.name.replace(|c: char| !c.is_ascii_alphanumeric() && !" .-_()".contains(c), "_");
        let exact = utf8_percent_encode(&self.name, RESERVED);
        let disposition =
            format_args!("attachment; filename=\"{plain}\"; filename*=UTF-8''{exact}");
        self.body.with_header(CONTENT_DISPOSITION, disposition).into_response(request)
    }
}
