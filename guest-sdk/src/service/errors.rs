//! Lets the SDK's [`Error`] be the error of an axum handler, of a tower service and of a body.

use std::fmt::{self, Display};

use axum::BoxError;

use crate::Error;

impl axum::response::IntoResponse for Error {
    fn into_response(self) -> axum::response::Response {
        super::respond(self)
    }
}

impl From<Error> for BoxError {
    fn from(error: Error) -> Self {
        Box::new(Boxed(error))
    }
}

/// [`Error`] cannot be a standard error itself, since it converts from all of those.
#[derive(Debug)]
struct Boxed(Error);

impl Display for Boxed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Boxed {}

/// Gives one of the SDK's errors back with its status and location, and makes any other a 500.
pub(super) fn unbox(error: impl Into<BoxError>) -> Error {
    let mut error = error.into();
    loop {
        match error.downcast::<axum::Error>() {
            Ok(wrapper) => error = wrapper.into_inner(),
            Err(other) => {
                return other
                    .downcast::<Boxed>()
                    .map_or_else(|other| (&*other).into(), |ours| ours.0);
            }
        }
    }
}
