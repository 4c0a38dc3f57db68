//! The SDK's error type.

mod convert;
mod response;
mod shape;

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::panic::Location;

use http::StatusCode;
use serde::Serialize;

pub(crate) use self::shape::ErrorShape;
use crate::{Redirect, sql};

/// The result of an action, or of anything that it calls.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error with an HTTP status.
///
/// An error that you make for the client, as with [`Error::new`], sends its message in the response. Any
/// other error converts with `?` and is treated as a bug: the host reports its message, its chain of causes and
/// the line of that `?`, and the client gets a 500 with no details.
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
pub struct Error(Box<Located>);

#[derive(Clone, Debug)]
struct Located {
    kind: Kind,
    location: &'static Location<'static>,
    /// Set once the error is on its way to the client, so that the host hears of it only once.
    is_logged: bool,
}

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
    #[track_caller]
    pub fn of(&self, field: &str) -> Option<&str> {
        self.0.iter().find(|error| error.field == field).map(|error| &*error.reason)
    }
}

impl Error {
    #[track_caller]
    fn of_kind(kind: Kind) -> Self {
        Self(Box::new(Located { kind, location: Location::caller(), is_logged: false }))
    }

    /// An error whose message the client is shown.
    #[track_caller]
    pub fn new(status: StatusCode, message: impl Into<Cow<'static, str>>) -> Self {
        Self::of_kind(Kind::Client { status, message: message.into(), fields: Vec::new() })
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
    #[track_caller]
    pub fn internal(cause: impl Display) -> Self {
        Self::hidden(StatusCode::INTERNAL_SERVER_ERROR, cause.to_string(), None)
    }

    #[track_caller]
    pub(crate) fn hidden(status: StatusCode, cause: String, sql: Option<sql::Fault>) -> Self {
        Self::of_kind(Kind::Hidden { status, cause, sql })
    }

    /// An error whose message is the standard reason for its status, such as `Not Found`.
    pub fn of(status: StatusCode) -> Self {
        Self::new(status, standard_reason(status))
    }

    pub(crate) fn of_fields(fields: Vec<FieldError>) -> Self {
        let message = "some params are not valid".into();
        Self::of_kind(Kind::Client { status: StatusCode::UNPROCESSABLE_ENTITY, message, fields })
    }

    /// The status that the client will get.
    pub fn status(&self) -> StatusCode {
        match &self.0.kind {
            Kind::Client { status, .. } | Kind::Hidden { status, .. } => *status,
            Kind::Redirect(redirect) => redirect.status,
        }
    }

    /// The message that the client may see, without the [`fields`](Self::fields). If the cause is hidden, this is
    /// the standard reason for the status, such as `Internal Server Error`.
    pub fn message(&self) -> &str {
        match &self.0.kind {
            Kind::Client { message, .. } => message,
            Kind::Hidden { .. } | Kind::Redirect(_) => standard_reason(self.status()),
        }
    }

    /// The params that are not valid. The list is empty for any other kind of error.
    pub fn fields(&self) -> &[FieldError] {
        if let Kind::Client { fields, .. } = &self.0.kind { fields } else { &[] }
    }

    /// Returns the field errors, for showing a form again. An error that has none comes back as `Err`, so
    /// that `?` passes it on.
    pub fn into_fields(self) -> Result<FieldErrors> {
        if self.fields().is_empty() { Err(self) } else { Ok(FieldErrors(self.fields().into())) }
    }

    /// Where in the app it came from: the `?` that converted it, the call that made it, or the call into the SDK
    /// that failed.
    pub fn location(&self) -> Option<&'static Location<'static>> {
        // A function that is passed by name, as in `map_err(Error::internal)`, is called from Rust's own library.
        let sdk = file!().trim_end_matches("error/mod.rs");
        Some(self.0.location)
            .filter(|at| !at.file().starts_with(sdk) && !at.file().contains("library/core/src/"))
    }

    /// Gives it a location, if it has none in the app yet.
    #[cold]
    pub(crate) fn or_at(mut self, location: &'static Location<'static>) -> Self {
        self.0.location = self.location().unwrap_or(location);
        self
    }

    /// The details of the SQL failure, if one caused this error.
    pub fn sql(&self) -> Option<&sql::Fault> {
        if let Kind::Hidden { sql, .. } = &self.0.kind { sql.as_ref() } else { None }
    }
}

fn standard_reason(status: StatusCode) -> &'static str {
    status.canonical_reason().unwrap_or("Error")
}

/// Runs one of the SDK's own functions, so that an error from it has the location of the app's call.
#[track_caller]
pub(crate) fn at_caller<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let caller = Location::caller();
    work().map_err(|error| error.or_at(caller))
}

/// Lets a check send the client elsewhere: `return Err(Redirect::to("/login").into())`.
impl From<Redirect> for Error {
    fn from(redirect: Redirect) -> Self {
        Self::of_kind(Kind::Redirect(redirect))
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0.kind {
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
