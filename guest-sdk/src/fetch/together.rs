//! Sends several requests at once, from synchronous code.

use std::panic::Location;
use std::task::{Context, Poll, Waker};

use super::{Call, MAX_IN_FLIGHT, Reply, wait};
use crate::Result;

/// Sends the calls at once, and returns what [`Call::send`] would for each, in the same order.
///
/// An array of calls gives an array, and a `Vec` gives a `Vec`. Up to 64 calls are in flight at a time, and
/// the next starts whenever one ends. One that fails does not stop the others.
///
/// ```
/// use wrack_sdk::prelude::*;
///
/// wrack_sdk::test::server(|request| wrack_sdk::Response::new(request.uri().path().into()));
///
/// let [user, orders] = fetch::all([
///     fetch::get("https://api.example.com/user"),
///     fetch::get("https://api.example.com/orders"),
/// ]);
/// assert_eq!([user?.text()?, orders?.text()?], ["/user", "/orders"]);
///
/// let pages = (1..=100).map(|page| fetch::get(format!("https://api.example.com/{page}")));
/// let pages: Vec<fetch::Reply> = fetch::all(Vec::from_iter(pages)).into_iter().collect::<Result<_>>()?;
/// assert_eq!(pages[99].text()?, "/100");
/// # Ok::<(), Error>(())
/// ```
#[track_caller]
#[must_use = "any of the calls may have failed"]
pub fn all<C: Calls>(calls: C) -> C::Replies {
    C::replies(send_all(calls.into(), Location::caller()))
}

/// What [`all`] takes: an array or a `Vec` of [`Call`]s.
pub trait Calls: Into<Vec<Call>> + sealed::Sealed {
    /// The same kind of list, with a `Result<Reply>` for each call.
    type Replies;

    #[doc(hidden)]
    fn replies(replies: Vec<Result<Reply>>) -> Self::Replies;
}

impl Calls for Vec<Call> {
    type Replies = Vec<Result<Reply>>;

    fn replies(replies: Vec<Result<Reply>>) -> Self::Replies {
        replies
    }
}

impl<const N: usize> Calls for [Call; N] {
    type Replies = [Result<Reply>; N];

    fn replies(replies: Vec<Result<Reply>>) -> Self::Replies {
        replies.try_into().unwrap_or_else(|_| unreachable!("each call has a reply"))
    }
}

mod sealed {
    pub trait Sealed {}

    impl Sealed for Vec<super::Call> {}
    impl<const N: usize> Sealed for [super::Call; N] {}
}

fn send_all(calls: Vec<Call>, caller: &'static Location<'static>) -> Vec<Result<Reply>> {
    let mut replies = Vec::from_iter(calls.iter().map(|_| None));
    let mut unsent = calls.into_iter().map(|call| Box::pin(call.run(caller))).enumerate();
    let mut in_flight = Vec::new();
    // Polling a call that is not ready asks nothing of the host, so there is no need to track wake-ups.
    let mut cx = Context::from_waker(Waker::noop());
    loop {
        in_flight.extend(unsent.by_ref().take(MAX_IN_FLIGHT - in_flight.len()));
        if in_flight.is_empty() {
            return replies.into_iter().flatten().collect();
        }
        let before = in_flight.len();
        in_flight.retain_mut(|(index, call)| match call.as_mut().poll(&mut cx) {
            Poll::Ready(reply) => {
                replies[*index] = Some(reply);
                false
            }
            Poll::Pending => true,
        });
        if in_flight.len() == before {
            wait();
        }
    }
}
