//! Outbound requests, answered by the test itself.

use std::cell::RefCell;
use std::future::{Ready, ready};
use std::rc::Rc;

use http::StatusCode;

use crate::fetch::{Limits, Outgoing, failure};
use crate::test::replay;
use crate::{Response, Result};

type Answer = dyn Fn(&Outgoing) -> Response;

thread_local! {
    static SERVER: RefCell<Option<Rc<Answer>>> = const { RefCell::new(None) };
}

/// Answers every request that [`fetch`](crate::fetch) sends in this test. None reaches a network.
pub fn server(answer: impl Fn(&http::Request<Vec<u8>>) -> Response + 'static) {
    SERVER.set(Some(Rc::new(answer)));
}

pub(crate) fn exchange(request: &Outgoing, limits: Limits) -> Ready<Result<Response>> {
    ready(answer(request, limits))
}

pub(crate) fn wait() {
    unreachable!("a test's server answers at once")
}

fn answer(request: &Outgoing, limits: Limits) -> Result<Response> {
    if let Some(recorded) = replay::exchange(request) {
        return recorded
            .and_then(|response| limits.check(request.uri(), response.body()).map(|()| response));
    }
    let unanswered = || {
        failure(
            StatusCode::BAD_GATEWAY,
            request.uri(),
            "the test has no `test::server` or `test::handler` for it",
        )
    };
    let response = match super::handlers::answer(request) {
        Some(response) => response,
        None => SERVER.with_borrow(Clone::clone).ok_or_else(unanswered)?(request),
    };
    limits.check(request.uri(), response.body()).map(|()| response)
}
