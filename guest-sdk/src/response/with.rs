//! A response with one more header.

use http::header::{LINK, SET_COOKIE, VARY};
use http::{HeaderName, HeaderValue};

use super::bodies::render_failure;
use crate::{IntoResponse, Request, Response};

/// A response with one more header, as [`IntoResponse::with_header`] and similar methods return.
#[derive(Clone, Debug)]
#[must_use]
pub struct With<T> {
    inner: T,
    /// `None` if the name or the value was not valid.
    header: Option<(HeaderName, HeaderValue)>,
    /// Whether the header is a cookie that gets `Secure` if the request came over HTTPS.
    secure_over_https: bool,
}

impl<T> With<T> {
    pub(super) fn new(inner: T, header: Option<(HeaderName, HeaderValue)>) -> Self {
        Self { inner, header, secure_over_https: false }
    }

    pub(super) fn secure_over_https(self, secure_over_https: bool) -> Self {
        Self { secure_over_https, ..self }
    }
}

impl<T: IntoResponse> IntoResponse for With<T> {
    fn into_response(self, request: &Request) -> Response {
        let Some((name, mut value)) = self.header else {
            return render_failure(request, &"a header's name or value is not valid");
        };
        if self.secure_over_https && request.scheme() == "https" {
            value = [value.as_bytes(), b"; Secure"].concat().try_into().unwrap_or(value);
        }
        let mut response = self.inner.into_response(request);
        // These headers can have several values, so a new one does not replace the others.
        if [SET_COOKIE, VARY, LINK].contains(&name) {
            response.headers_mut().append(name, value);
        } else {
            response.headers_mut().insert(name, value);
        }
        response
    }
}
