//! Divides a very long stack of middleware, such as thousands of redirects, so that it cannot overflow a thread's stack.
//!
//! Each middleware calls the next, and dropping one drops the next. So each segment runs as a task of its own,
//! and does not own the one after it.

use std::sync::{Arc, Weak};

use http::Request;
use tokio_util::task::AbortOnDropHandle;

use crate::http::service::{Answer, Answerer};
use crate::{Body, Context, Failure, Next};

/// How many middleware are in a segment.
pub(super) const LENGTH: usize = 50;

/// The end of a segment, which passes requests to `inner` for as long as its owner keeps that.
pub(super) fn leading_to(inner: &Arc<Next>) -> Next {
    Next::new(Link(Arc::downgrade(inner)))
}

struct Link(Weak<Next>);

impl Answerer for Link {
    fn answer(&self, mut request: Request<Body>) -> Answer<'_> {
        let id = Context::of(&mut request).id;
        let inner = self.0.upgrade();
        let task =
            AbortOnDropHandle::new(tokio::spawn(async move { Some(inner?.run(request).await) }));
        Box::pin(async move {
            let gone =
                || Failure::unavailable("the rest of the middleware has stopped").respond(id);
            task.await.ok().flatten().unwrap_or_else(gone)
        })
    }
}
