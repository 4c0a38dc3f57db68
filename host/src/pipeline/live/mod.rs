//! Long-lived connections to subscribers, which the host holds without keeping a guest instance alive.

mod caller;
mod events;
mod websocket;

use std::sync::Arc;

use http::{Method, Response, StatusCode};

use crate::Body;
use crate::deployment::Slot;
use crate::guest::sandbox::Call;
use crate::http::failure::Failure;
use crate::store::channels::Subscription;

/// Turns a handler's answer into a live connection, if the handler asked for that.
#[inline]
pub(crate) fn connect(
    mut response: Response<Body>,
    call: &Call<'_>,
    slot: &Arc<Slot>,
) -> Result<Response<Body>, Failure> {
    match response.extensions_mut().remove::<Subscription>() {
        Some(subscription) if response.status() == StatusCode::OK => {
            if call.head.method == Method::GET && websocket::is_asked_for(&call.head.headers) {
                websocket::accept(response, subscription, call, slot)
            } else {
                events::start(response, subscription, &call.head.headers)
            }
        }
        _ => Ok(response),
    }
}
