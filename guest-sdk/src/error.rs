//! The SDK's error type, and how an error becomes a response.

use std::borrow::Cow;
use std::fmt::{self, Display};

use http::header::RETRY_AFTER;
use http::{HeaderValue, StatusCode};
use serde::Serialize;
use serde_json::{Value, json};

use crate::{Format, IntoResponse, Json, Redirect, Request, Response, log, sql};

/// The result of an action, or of anything that it calls.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error with an HTTP status.
///
/// An error that you make for the client, as with [`Error::new`], sends its message in the response. Any
/// other error converts with `?` and is treated as a bug: its message is logged, and the client gets a 500
/// with no details.
///
/// ```
/// use wrack_sdk::prelude::*;
///
/// struct OutOfStock;
///
/// impl From<OutOfStock> for Error {
///     fn from(_: OutOfStock) -> Self {
///         Error::new(StatusCode::CONFLICT, "that book is out of stock")
///     }
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Error(Box<Kind>);

#[derive(Clone, Debug)]
enum Kind {
    Client {
        status: StatusCode,
        message: Cow<'static, str>,
        fields: Vec<FieldError>,
    },
    /// An error whose cause is logged, and never sent to the client.
    Hidden {
        status: StatusCode,
        cause: String,
        sql: Option<sql::Fault>,
    },
    Redirect(Redirect),
}

/// What is wrong with one param.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct FieldError {
    /// The param's full name, such as `book[author][born]`.
    pub field: String,
    /// The problem, worded to follow the param's name, such as `is required`.
    pub reason: String,
}

/// The errors of a form's fields, for showing each one beside its input. The default has no errors.
#[derive(Clone, Debug, Default)]
pub struct FieldErrors(Vec<FieldError>);

impl FieldErrors {
    /// What is wrong with a field, if anything is.
    pub fn of(&self, field: &str) -> Option<&str> {
        self.0.iter().find(|error| error.field == field).map(|error| &*error.reason)
    }
}

impl Error {
    /// An error whose message the client is shown.
    pub fn new(status: StatusCode, message: impl Into<Cow<'static, str>>) -> Self {
        Self(Box::new(Kind::Client { status, message: message.into(), fields: Vec::new() }))
    }

    /// A 400, for a request that cannot be understood.
    pub fn bad_request(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    /// A 422 about one param.
    pub fn invalid(field: impl Into<String>, reason: impl Into<String>) -> Self {
        Self::of_fields(vec![FieldError { field: field.into(), reason: reason.into() }])
    }

    /// A 500 whose cause is logged, and never sent to the client.
    pub fn internal(cause: impl Display) -> Self {
        Self::hidden(StatusCode::INTERNAL_SERVER_ERROR, cause.to_string(), None)
    }

    pub(crate) fn hidden(status: StatusCode, cause: String, sql: Option<sql::Fault>) -> Self {
        Self(Box::new(Kind::Hidden { status, cause, sql }))
    }

    /// An error whose message is the standard reason for its status, such as `Not Found`.
    pub fn of(status: StatusCode) -> Self {
        Self::new(status, status.canonical_reason().unwrap_or("Error"))
    }

    pub(crate) fn of_fields(fields: Vec<FieldError>) -> Self {
        let message = "some params are not valid".into();
        Self(Box::new(Kind::Client { status: StatusCode::UNPROCESSABLE_ENTITY, message, fields }))
    }

    /// The status that the client will get.
    pub fn status(&self) -> StatusCode {
        match &*self.0 {
            Kind::Client { status, .. } | Kind::Hidden { status, .. } => *status,
            Kind::Redirect(redirect) => redirect.status,
        }
    }

    /// The params that are not valid. The list is empty for any other kind of error.
    pub fn fields(&self) -> &[FieldError] {
        if let Kind::Client { fields, .. } = &*self.0 { fields } else { &[] }
    }

    /// Returns the field errors, for showing a form again. An error that has none comes back as `Err`, so
    /// that `?` passes it on.
    pub fn into_fields(self) -> Result<FieldErrors> {
        if self.fields().is_empty() { Err(self) } else { Ok(FieldErrors(self.fields().into())) }
    }

    /// The details of the SQL failure, if one caused this error.
    pub fn sql(&self) -> Option<&sql::Fault> {
        if let Kind::Hidden { sql, .. } = &*self.0 { sql.as_ref() } else { None }
    }
}

impl<E: std::error::Error> From<E> for Error {
    fn from(error: E) -> Self {
        let causes = std::iter::successors(error.source(), |cause| cause.source());
        Self::internal(causes.fold(error.to_string(), |text, cause| format!("{text}: {cause}")))
    }
}

/// Lets a check send the client elsewhere: `return Err(Redirect::to("/login").into())`.
impl From<Redirect> for Error {
    fn from(redirect: Redirect) -> Self {
        Self(Box::new(Kind::Redirect(redirect)))
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*self.0 {
            Kind::Client { message, fields, .. } => {
                f.write_str(message)?;
                for FieldError { field, reason } in fields {
                    write!(f, "\n{field} {reason}")?;
                }
                Ok(())
            }
            Kind::Hidden { cause, .. } => f.write_str(cause),
            Kind::Redirect(redirect) => write!(f, "see {}", redirect.location),
        }
    }
}

/// An error is sent as JSON. A client that prefers HTML gets plain text, which a browser shows safely.
impl IntoResponse for Error {
    fn into_response(self, request: &Request) -> Response {
        match *self.0 {
            Kind::Redirect(redirect) => redirect.into_response(request),
            Kind::Hidden { status, cause, .. } => {
                let level =
                    if status.is_server_error() { log::Level::Error } else { log::Level::Info };
                log::log(level, cause, &[]);
                let mut response = Self::of(status).into_response(request);
                if status == StatusCode::SERVICE_UNAVAILABLE {
                    response.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("1"));
                }
                response
            }
            Kind::Client { status, .. }
                if request.prefers(&[Format::JSON, Format::HTML]) == Some(1) =>
            {
                (status, format!("{self}\n")).with_header("vary", "accept").into_response(request)
            }
            Kind::Client { status, message, fields } => {
                let mut body = json!({ "error": message });
                if !fields.is_empty() {
                    body["fields"] = serde_json::to_value(fields).unwrap_or(Value::Null);
                }
                (status, Json(body)).with_header("vary", "accept").into_response(request)
            }
        }
    }
}

/// Turns a record that is not there into a 404.
pub trait OrNotFound<T> {
    /// The value, or a 404.
    fn or_not_found(self) -> Result<T>;
}

impl<T> OrNotFound<T> for Option<T> {
    fn or_not_found(self) -> Result<T> {
        self.ok_or_else(|| Error::of(StatusCode::NOT_FOUND))
    }
}
