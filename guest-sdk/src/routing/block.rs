//! Closures whose arguments say which segments they match.

use super::{Cursor, FromSegment};
use crate::Request;

/// A closure that a matcher runs. It takes up to five arguments, each a [`FromSegment`], and returns `R`.
#[diagnostic::on_unimplemented(
    message = "this is not a closure that a matcher can run",
    note = "give each argument a type that implements `FromSegment`, as in `|id: u64|`",
    note = "the closure of `on` or `is` ends in another matcher; that of a verb returns `Ok(response)`"
)]
pub trait Block<Segments, R> {
    #[doc(hidden)]
    fn take(request: &Request, cursor: &mut Cursor) -> Option<Segments>;

    #[doc(hidden)]
    fn call(self, segments: Segments) -> R;
}

macro_rules! blocks {
    ($(($($segment:ident),*))*) => {$(
        #[allow(non_snake_case, unused_variables)]
        impl<F: FnOnce($($segment),*) -> R, R, $($segment: FromSegment),*> Block<($($segment,)*), R> for F {
            fn take(request: &Request, cursor: &mut Cursor) -> Option<($($segment,)*)> {
                Some(($($segment::take(request, cursor)?,)*))
            }

            fn call(self, ($($segment,)*): ($($segment,)*)) -> R {
                self($($segment),*)
            }
        }
    )*};
}

blocks!(()(A)(A, B)(A, B, C)(A, B, C, D)(A, B, C, D, E));
