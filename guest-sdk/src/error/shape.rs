//! Lets an app make the responses to its errors itself.

use std::fmt::Display;

use http::StatusCode;

use crate::{Error, IntoResponse, Request, Response};

/// An app's function for errors, and the SDK's code that leads to it. That code is held as pointers so that
/// only a component that shapes its errors links it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ErrorShape {
    shape: fn(&Request, &Error) -> Response,
    pub(super) respond: fn(Self, &Request, &Error) -> Response,
    pub(crate) render_failure: fn(&Request, &dyn Display) -> Response,
}

impl Request {
    /// Has `shape` make the response to every error from here on, including routing's 404 and 405 and a body
    /// that fails to render. A redirect is not an error. A [mounted app](Self::mount_app) inherits the shape,
    /// and can set its own.
    ///
    /// The error that `shape` gets is safe to show in any way, since a hidden cause has been logged and
    /// removed. Its response gets the error's status unless it has one other than 200, and also the error's
    /// headers, such as `Allow` and `Retry-After`. For the usual body, return `error.clone().into_response(r)`.
    ///
    /// ```
    /// use wrack_sdk::prelude::*;
    ///
    /// let client = wrack_sdk::test::Client::new(|r: &Request| {
    ///     r.shape_errors(|r, error| Json(json!({ "problem": error.message() })).into_response(r));
    ///     r.get("bug", || Ok("secret".parse::<u8>()?.to_string()))
    /// });
    /// assert_eq!(client.get("/bug").send().json(), json!({ "problem": "Internal Server Error" }));
    ///
    /// let refused = client.post("/bug").send();
    /// assert_eq!(refused.json(), json!({ "problem": "Method Not Allowed" }));
    /// assert_eq!(refused.header("allow"), Some("GET, HEAD, OPTIONS"));
    /// ```
    pub fn shape_errors(&self, shape: fn(&Request, &Error) -> Response) {
        self.error_shape.set(Some(ErrorShape { shape, respond, render_failure }));
    }
}

fn respond(own: ErrorShape, request: &Request, error: &Error) -> Response {
    // An error in the app's function gets the usual response, or the function would be called without end.
    request.error_shape.set(None);
    let mut response = (own.shape)(request, error);
    request.error_shape.set(Some(own));
    if response.status() == StatusCode::OK {
        *response.status_mut() = error.status();
    }
    response
}

fn render_failure(request: &Request, cause: &dyn Display) -> Response {
    Error::internal(format_args!("cannot make the response: {cause}")).into_response(request)
}
