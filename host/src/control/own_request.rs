//! Sends a handler a POST of the host's own: the run of a schedule, or of a job.

use std::sync::Arc;
use std::time::Duration;

use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderValue, Method, Request, Response, StatusCode, Uri};
use http_body::Body as _;
use tokio::time::timeout;

use crate::deployment::{Sender, Slot};
use crate::guest::sandbox::Call;
use crate::observe::trace::{Role, Span, Tracer};
use crate::{Body, Context, Failure};

/// How much longer than its handler's `timeout` a run may take. That covers a job's wait for a turn.
const GRACE: Duration = Duration::from_secs(5);

pub(super) struct OwnRequest<'a> {
    pub(super) sender: Sender<'a>,
    pub(super) url: Uri,
    /// JSON, if it has a body.
    pub(super) json: Option<Body>,
    pub(super) context: Context,
    pub(super) tracer: Option<Arc<Tracer>>,
    /// What its span is called.
    pub(super) name: &'a str,
}

/// The longest that a run can last. A handler that streams could otherwise go on for ever.
pub(super) fn time_limit(slot: &Slot) -> Duration {
    slot.timeout().saturating_add(GRACE)
}

impl OwnRequest<'_> {
    /// Returns the whole answer, so a run that streams its answer lasts until that has ended.
    pub(super) async fn send(self, slot: &Slot) -> Response<Body> {
        let Self { sender, url, json, mut context, tracer, name } = self;
        let (mut head, ()) = Request::new(()).into_parts();
        head.method = Method::POST;
        head.uri = url;
        if let Some(json) = &json {
            head.headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
            head.headers.insert(CONTENT_LENGTH, json.size_hint().lower().into());
        }
        let trace = tracer.map(|tracer| tracer.enter(&head.headers));
        let mut span = Span::start(trace.as_ref(), Role::Server, name);
        context.trace = span.as_parent().cloned();
        let call = Call::from_host(&head, &context);
        let running = async {
            let (head, body) =
                slot.call(sender, &call, json.unwrap_or_default(), None).await.into_parts();
            match body.into_bytes(usize::MAX).await {
                Ok(body) => Response::from_parts(head, body.into()),
                // Whatever broke the answer off has been reported.
                Err(_) => Failure::bare_response(StatusCode::INTERNAL_SERVER_ERROR, context.id),
            }
        };
        let limit = time_limit(slot);
        let too_slow = |_| slot.fail(&call, Failure::too_slow(limit));
        let response = timeout(limit, running).await.unwrap_or_else(too_slow);
        span.conclude(response.extensions().get().map(Failure::summary));
        response
    }
}
