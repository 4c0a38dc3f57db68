//! Makes each message from a WebSocket a call to its handler.

use std::sync::{Arc, Weak};

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderValue, Method, Response};

use crate::Body;
use crate::deployment::{Sender, Slot};
use crate::guest::capabilities::RequestSession;
use crate::guest::sandbox::{Call, OwnedCall};
use crate::http::failure::Failure;
use crate::observe::trace::{Role, Span};

/// Calls a handler with a WebSocket's messages. Each call is a copy of the handshake request, with the
/// method `MESSAGE` and the message as its body.
pub(super) struct Caller {
    /// The handler, through all its versions and those of its app.
    slot: Arc<Slot>,
    /// The handler in the app's canary or preview that took the handshake, for as long as that runs.
    candidate: Weak<Slot>,
    handshake: OwnedCall,
    session: Option<Arc<RequestSession>>,
}

impl Caller {
    pub(super) fn new(call: &Call<'_>, slot: &Arc<Slot>, state: String) -> Self {
        let mut handshake = call.keep_compactly();
        handshake.head.method = Method::from_bytes(b"MESSAGE").expect("it is a token");
        handshake.context.insert("subscription", state);
        Self {
            slot: Arc::clone(slot.lasting.as_ref().unwrap_or(slot)),
            candidate: if slot.is_of_candidate() { Arc::downgrade(slot) } else { Weak::new() },
            handshake,
            session: call.head.extensions.get().cloned(),
        }
    }

    /// Calls whichever version is live now. No middleware runs, since the handshake has already passed
    /// through it.
    pub(super) async fn call(&self, message: Bytes, is_text: bool) -> Response<Body> {
        let mut kept = self.handshake.clone();
        kept.context.renew();
        let kind = if is_text { "text/plain; charset=utf-8" } else { "application/octet-stream" };
        kept.head.headers.insert(CONTENT_TYPE, HeaderValue::from_static(kind));
        // The session is loaded again for each message, so that a logout takes effect at once.
        let session = self.session.as_ref().map(|session| session.detached());
        if let Some(session) = &session {
            kept.head.extensions.insert(session.clone());
        }
        let mut span = Span::start(kept.context.trace.as_ref(), Role::Server, "MESSAGE");
        kept.context.trace = span.as_parent().cloned();

        let slot = self.candidate.upgrade().unwrap_or_else(|| Arc::clone(&self.slot));
        let call = kept.call();
        let mut response = slot.call(Sender::Client, &call, message.into(), None).await;
        if let Some(session) = session.filter(|_| response.extensions().get::<Failure>().is_none())
            && let Err(fault) = session.store().await
        {
            response = slot
                .fail(&call, Failure::unavailable(format!("cannot store the session: {fault}")));
        }
        span.conclude(response.extensions().get().map(Failure::summary));
        response
    }
}
