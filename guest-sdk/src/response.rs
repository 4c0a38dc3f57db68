//! The values that a handler can return.

use std::fmt::Display;

use http::header::CONTENT_TYPE;
use http::{HeaderValue, StatusCode};
use serde::Serialize;

/// A response with its whole body. The host sets `content-length`.
pub type Response = http::Response<Vec<u8>>;

/// A value that a handler can return.
///
/// Text, bytes, [`Json`] and [`Html`] give 200 with the matching content type. A [`StatusCode`]
/// gives an empty response, `(StatusCode, T)` sets the status of `T`, and a `Result` gives
/// whichever side it holds.
pub trait IntoResponse {
    /// Makes the response.
    fn into_response(self) -> Response;
}

/// A value to send as JSON.
#[derive(Clone, Copy, Debug)]
pub struct Json<T>(pub T);

/// Markup to send as HTML. It is sent as it is, so escape what users wrote.
#[derive(Clone, Copy, Debug)]
pub struct Html<T>(pub T);

fn typed(content_type: HeaderValue, body: impl Into<Vec<u8>>) -> Response {
    let mut response = Response::new(body.into());
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response
}

/// A fault of the handler's own: the log gets the cause, and the client does not.
fn internal_error(cause: impl Display) -> Response {
    eprintln!("cannot make the response: {cause}");
    StatusCode::INTERNAL_SERVER_ERROR.into_response()
}

impl<B: Into<Vec<u8>>> IntoResponse for http::Response<B> {
    fn into_response(self) -> Response {
        self.map(Into::into)
    }
}

/// So that a handler can end in `http::Response::builder()...body(..)`.
impl IntoResponse for http::Error {
    fn into_response(self) -> Response {
        internal_error(self)
    }
}

impl IntoResponse for StatusCode {
    fn into_response(self) -> Response {
        (self, Response::default()).into_response()
    }
}

impl<T: IntoResponse> IntoResponse for (StatusCode, T) {
    fn into_response(self) -> Response {
        let mut response = self.1.into_response();
        // A body that could not be made is not a success because its status said so.
        if response.status() != StatusCode::INTERNAL_SERVER_ERROR {
            *response.status_mut() = self.0;
        }
        response
    }
}

impl<T: IntoResponse, E: IntoResponse> IntoResponse for Result<T, E> {
    fn into_response(self) -> Response {
        self.map_or_else(E::into_response, T::into_response)
    }
}

impl IntoResponse for String {
    fn into_response(self) -> Response {
        typed(const { HeaderValue::from_static("text/plain; charset=utf-8") }, self)
    }
}

impl IntoResponse for &str {
    fn into_response(self) -> Response {
        self.to_owned().into_response()
    }
}

impl IntoResponse for Vec<u8> {
    fn into_response(self) -> Response {
        typed(const { HeaderValue::from_static("application/octet-stream") }, self)
    }
}

impl<T: Into<String>> IntoResponse for Html<T> {
    fn into_response(self) -> Response {
        typed(const { HeaderValue::from_static("text/html; charset=utf-8") }, self.0.into())
    }
}

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        match serde_json::to_vec(&self.0) {
            Ok(body) => typed(const { HeaderValue::from_static("application/json") }, body),
            Err(cause) => internal_error(cause),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn each_kind_of_body_has_its_content_type() {
        for (response, content_type, body) in [
            ("é".into_response(), "text/plain; charset=utf-8", "é"),
            (Html("<p>").into_response(), "text/html; charset=utf-8", "<p>"),
            (Json([1, 2]).into_response(), "application/json", "[1,2]"),
            (b"x".to_vec().into_response(), "application/octet-stream", "x"),
        ] {
            assert_eq!(response.status(), 200);
            assert_eq!(response.headers()[CONTENT_TYPE], content_type);
            assert_eq!(response.body(), body.as_bytes());
        }
    }

    #[test]
    fn a_status_can_be_set_on_either_side_of_a_result() {
        let created: Result<_, StatusCode> = Ok((StatusCode::CREATED, "made"));
        assert_eq!(created.into_response().status(), 201);
        assert_eq!(Err::<&str, _>(StatusCode::GONE).into_response().status(), 410);
    }

    #[test]
    fn a_response_that_cannot_be_made_is_a_500() {
        let not_json = Json(BTreeMap::from([((1, 2), 3)]));
        assert_eq!((StatusCode::CREATED, not_json).into_response().status(), 500);
        let bad_header = http::Response::builder().header("a b", "c").body("");
        assert_eq!(bad_header.into_response().status(), 500);
    }
}
