//! Keeps the request that is being answered, which the SDK's responses need and axum does not pass them.

use std::cell::RefCell;
use std::rc::Rc;

use axum::body::Body;

use super::context::blank;
use crate::{IntoResponse, Request, path};

thread_local! {
    static CURRENT: RefCell<Option<Rc<Request>>> = const { RefCell::new(None) };
}

/// Makes `request` the current one while `work` runs.
pub(super) fn enter<T>(request: Request, work: impl FnOnce(&Request) -> T) -> T {
    let request = Rc::new(request);
    path::start(&request);
    let outer = CURRENT.replace(Some(Rc::clone(&request)));
    let outcome = work(&request);
    CURRENT.set(outer);
    outcome
}

/// Converts one of the SDK's responses, such as a [`View`](crate::View) or a
/// [`Subscribe`](crate::channels::Subscribe), to one of axum's.
///
/// On a server other than Wrack, it answers as if the request had no headers.
pub fn respond(response: impl IntoResponse) -> axum::response::Response {
    let request = CURRENT.with_borrow(Clone::clone);
    let request = request.unwrap_or_else(|| Rc::new(Request::new(blank(Vec::new()))));
    response.into_response(&request).map(Body::from)
}
