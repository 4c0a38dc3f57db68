//! Conversions between the SDK's error and those of the standard library's kind.

use std::error::Error as StdError;
use std::fmt::{self, Display};
use std::panic::Location;

use super::{Error, Kind};

/// Takes every standard error, and also `anyhow::Error` and `Box<dyn std::error::Error>`, which are not standard
/// errors but convert to a boxed one.
///
/// ```
/// use anyhow::Context;
/// use wrack_sdk::prelude::*;
///
/// fn port() -> Result<u16> {
///     Ok("".parse().context("the port is not valid")?)
/// }
///
/// let cause = "the port is not valid: cannot parse integer from empty string";
/// assert_eq!(port().unwrap_err().to_string(), cause);
/// ```
///
/// A `Box<dyn std::error::Error + Send + Sync>` needs `.map_err(|error| Error::from(&*error))`. Rust does not allow
/// a second conversion for it, and one bound cannot take both it and the errors that are not `Send`.
// `Display` keeps more of an app's own types out of this impl, so that the app can write its own for them.
impl<'a, E: Display + Into<Box<dyn StdError + 'a>>> From<E> for Error {
    #[track_caller]
    fn from(error: E) -> Self {
        Self::from_chain(&*error.into())
    }
}

impl Error {
    /// Converts to a standard error, for `?` in a function that returns another kind of `Result`, such as
    /// anyhow's. When `?` converts the result back, the error has its status, message and fields again.
    ///
    /// `Error` cannot be a standard error itself, since it converts from all of them.
    ///
    /// ```
    /// use wrack_sdk::prelude::*;
    ///
    /// let missing = Error::of(StatusCode::NOT_FOUND).into_std();
    /// assert_eq!(Error::from(missing).status(), 404);
    /// ```
    pub fn into_std(self) -> impl StdError + Send + Sync + 'static {
        Carrier(Carried(self))
    }

    /// Makes a 500 of an error and its causes, unless one of them came from [`into_std`](Self::into_std).
    #[track_caller]
    fn from_chain(error: &dyn StdError) -> Self {
        let causes = || std::iter::successors(error.source(), |&cause| cause.source());
        let chain = causes().fold(error.to_string(), |text, cause| format!("{text}: {cause}"));
        let Some(Carried(original)) = causes().find_map(|cause| cause.downcast_ref()) else {
            return Self::internal(chain);
        };
        let mut original = original.clone().or_at(Location::caller());
        if let Kind::Hidden { cause, .. } = &mut original.0.kind {
            *cause = chain;
        }
        original
    }
}

/// The outer of two layers around an [`Error`]. There are two because only an error's source can be downcast:
/// the error that `?` converts need not be `'static`.
#[derive(Debug)]
struct Carrier(Carried);

#[derive(Debug)]
struct Carried(Error);

impl Display for Carrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "status {}", self.0.0.status().as_u16())
    }
}

impl StdError for Carrier {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(&self.0)
    }
}

impl Display for Carried {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl StdError for Carried {}
