//! Admits a handler's requests, and runs each on the version that is in service.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use http::{Response, StatusCode};
use http_body::Body as _;
use tokio::sync::Mutex;
use tokio_util::task::TaskTracker;

use super::attempt::Attempt;
use super::serving::Candidate;
use super::{Handler, ServingState, Settings};
use crate::Body;
use crate::guest::capabilities::HostResources;
use crate::guest::sandbox::{Call, HandlerQuota};
use crate::http::failure::Failure;
use crate::http::provenance::Provenance;
use crate::observe::trace::{Role, Span};
use crate::store::state::History;

/// One named handler. The slot stays the same while its versions are replaced, so routes can refer to it.
pub(crate) struct Slot {
    pub(crate) name: Arc<str>,
    /// The handler's current state. A change takes effect by swapping this one pointer.
    pub(crate) serving: ArcSwap<ServingState>,
    /// Held for the whole of a deploy.
    pub(crate) deploying: Arc<Mutex<()>>,
    /// How many requests have been turned away with 503.
    pub(super) shed: AtomicU64,
    /// The calls that go on after their responses have started.
    pub(crate) tails: TaskTracker,
}

impl Slot {
    /// Makes a slot with no version. Without `resources`, it must be configured before it serves.
    pub(crate) fn new(
        name: &str,
        handler: &Handler,
        resources: Option<&HostResources>,
    ) -> Arc<Self> {
        let settings = Settings::new(name, handler, resources, None);
        let serving = ArcSwap::from_pointee(ServingState::stopped(settings, History::default()));
        let tails = TaskTracker::new();
        // A closed tracker still accepts tasks, and a wait on it ends whenever it has none.
        tails.close();
        Arc::new(Self {
            name: name.into(),
            serving,
            deploying: Arc::default(),
            shed: 0.into(),
            tails,
        })
    }

    /// Puts `serving` in service, and ends the validity of the state that it replaces.
    pub(crate) fn switch(&self, serving: &Arc<ServingState>) {
        let old = self.serving.swap(Arc::clone(serving));
        if !Arc::ptr_eq(&old, serving) {
            old.validity.end();
        }
    }

    /// Stops a handler that the host no longer has, which a WebSocket could otherwise go on calling.
    pub(crate) fn abandon(&self) {
        let mut history = History::default();
        history.removed = true;
        let settings = self.serving.load().settings.clone();
        self.switch(&Arc::new(ServingState::stopped(settings, history)));
    }

    pub(crate) fn max_body(&self) -> usize {
        self.serving.load().settings.policy.max_body
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.serving.load().settings.policy.timeout
    }

    pub(crate) async fn call(
        &self,
        call: &Call<'_>,
        body: Body,
        provenance: Option<&mut Provenance>,
    ) -> Result<Response<Body>, Failure> {
        let answer = self.admit_and_run(call, body, provenance).await;
        if answer.as_ref().is_err_and(|failure| failure.status == StatusCode::SERVICE_UNAVAILABLE) {
            self.shed.fetch_add(1, Ordering::Relaxed);
        }
        answer
    }

    async fn admit_and_run(
        &self,
        call: &Call<'_>,
        mut body: Body,
        mut provenance: Option<&mut Provenance>,
    ) -> Result<Response<Body>, Failure> {
        // This reference keeps the version alive to the end of the request, through any swap.
        let mut serving = self.serving.load_full();
        if let Some(provenance) = &mut provenance {
            provenance.handler = Some(Arc::clone(&self.name));
            provenance.version = None;
            provenance.validities.push(serving.validity.clone());
            provenance.personal |= matches!(serving.candidate, Some(Candidate::Canary(_)));
        }
        let max_body = serving.settings.policy.max_body;
        // A declared length is refused unread, before a client that waits for `100 Continue` sends it.
        if body.size_hint().lower() > max_body as u64 {
            return Err(Failure::body_too_large());
        }
        serving.settings.policy.quota.account.check()?;
        // The body is buffered before the gate, so that a slow upload does not hold a permit.
        if body.whole().is_none() && !serving.reads_in_pieces() {
            serving.settings.gate.check()?;
            body = Box::pin(body.buffer(max_body, &serving.settings.policy.quota.account)).await?;
            serving = self.serving.load_full();
        }

        let arrived = Instant::now();
        let timeout = serving.settings.policy.timeout;
        let (permit, mut start) = match serving.settings.gate.try_enter() {
            Some(permit) => (permit, arrived),
            None => {
                let permit =
                    within(timeout, arrived, Box::pin(serving.settings.gate.queue())).await?;
                serving = self.serving.load_full();
                (permit, Instant::now())
            }
        };
        if serving.settings.policy.quota.is_costly() {
            Box::pin(serving.settings.policy.quota.take_turn()).await;
            start = Instant::now();
        }
        let running = Arc::clone(serving.choose(call)?);
        let sandbox = &running.sandbox;
        let version = running.version.number;
        let quota = &*running.sandbox.policy.quota;
        if let Some(provenance) = provenance {
            provenance.version = Some(version);
        }
        if body.whole().is_none() && !sandbox.compiled.reads_in_pieces {
            body = Box::pin(body.buffer(max_body, &quota.account)).await?;
        }

        let mut span = Span::start(call.trace, Role::Internal, &self.name);
        span.text("wrack.handler", &self.name).number("wrack.version", version as i64);
        let trace = span.as_parent().cloned();
        let traced = &Call { trace: trace.as_ref(), ..*call };
        let shadow = serving.shadow().map(|shadow| (Arc::clone(shadow), body.whole().cloned()));
        let mut attempt = Attempt::new(serving, Arc::clone(&running), permit, span, start);

        let mut answer = if sandbox.compiled.streams {
            match metered(quota, start, Box::pin(sandbox.start(traced, body))).await {
                Ok((response, Some(tail))) => {
                    self.tails.spawn(attempt.follow(tail, response.status(), call.context.id));
                    Ok(response)
                }
                answer => attempt.conclude(answer.map(|(response, _)| response)),
            }
        } else {
            let body = body.whole().map_or(&[][..], |whole| whole);
            // Boxed, since each function on the way here copies its callee's future.
            let calling = Box::pin(sandbox.call(traced, body));
            attempt.conclude(within(timeout, arrived, metered(quota, start, calling)).await)
        };
        if let Ok(response) = &mut answer {
            response.body_mut().charge(&quota.account);
        }
        if let Some((shadow, body)) = shadow {
            shadow.compare(call, body, &answer);
        }
        answer
    }
}

/// Notes in `quota` how long `work` computes before it first waits.
fn metered<T>(
    quota: &HandlerQuota,
    start: Instant,
    mut work: impl Future<Output = T> + Unpin,
) -> impl Future<Output = T> + Unpin {
    let mut start = Some(start);
    poll_fn(move |cx| {
        let outcome = Pin::new(&mut work).poll(cx);
        if let Some(start) = start.take() {
            quota.note_cost(start.elapsed());
        }
        outcome
    })
}

/// Fails with 504 if `work` is not done by `timeout` after `start`.
///
/// `work` is taken pinned, since a future that is passed by value is stored twice and copied.
async fn within<T>(
    timeout: Duration,
    start: Instant,
    mut work: impl Future<Output = Result<T, Failure>> + Unpin,
) -> Result<T, Failure> {
    // Most calls end without ever waiting or yielding, and those need no timer.
    if let Poll::Ready(outcome) = poll_fn(|cx| Poll::Ready(Pin::new(&mut work).poll(cx))).await {
        return outcome;
    }
    let waiting = Box::pin(tokio::time::timeout(timeout.saturating_sub(start.elapsed()), work));
    waiting.await.unwrap_or_else(|_| Err(Failure::too_slow(timeout)))
}
