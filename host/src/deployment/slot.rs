//! Admits a handler's requests, and runs each on the version that is in service.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use futures_util::future::OptionFuture;
use http::{Response, StatusCode};
use http_body::Body as _;
use tokio::sync::Mutex;
use tokio_util::task::TaskTracker;

use super::attempt::Attempt;
use super::chain::CallChain;
use super::polling::{metered, within};
use super::serving::Candidate;
use super::ticket::Ticket;
use super::witness::{Observation, Witness};
use super::{Barrier, Handler, Sender, ServingState, Settings};
use crate::Body;
use crate::guest::capabilities::{Caller, HostResources};
use crate::guest::sandbox::{Call, Policy};
use crate::http::failure::Failure;
use crate::http::provenance::Provenance;
use crate::observe::trace::{Role, Span};
use crate::store::state::History;

/// How long a job waits for a turn, before it goes back to its queue.
const JOB_PATIENCE: Duration = Duration::from_secs(4);

/// One named handler. The slot stays the same while its versions are replaced, so routes can refer to it.
pub(crate) struct Slot {
    pub(crate) name: Arc<str>,
    /// The handler's current state. A change takes effect by swapping this one pointer.
    pub(crate) serving: ArcSwap<ServingState>,
    /// Held for the whole of a deploy.
    pub(crate) deploying: Arc<Mutex<()>>,
    /// How many requests have been turned away with 503.
    pub(super) shed: Arc<AtomicU64>,
    /// The calls that go on after their responses have started.
    pub(crate) tails: TaskTracker,
    pub(crate) barrier: Arc<Barrier>,
    /// For a handler in one version of an app, the slot that follows the app from version to version.
    pub(crate) lasting: Option<Arc<Slot>>,
}

impl Slot {
    /// Makes a slot with no version. Without `resources`, it must be configured before it serves.
    pub(crate) fn new(
        name: &str,
        handler: &Handler,
        resources: Option<&HostResources>,
    ) -> Arc<Self> {
        Self::behind(Arc::default(), Settings::new(name, handler, resources, None))
    }

    /// Makes a slot with no version, whose requests pass a barrier that other slots may share.
    pub(crate) fn behind(barrier: Arc<Barrier>, settings: Settings) -> Arc<Self> {
        let name = Arc::clone(&settings.policy.handler);
        let serving = ArcSwap::from_pointee(ServingState::stopped(settings, History::default()));
        let tails = TaskTracker::new();
        // A closed tracker still accepts tasks, and a wait on it ends whenever it has none.
        tails.close();
        Arc::new(Self {
            name,
            serving,
            deploying: Arc::default(),
            shed: Arc::default(),
            tails,
            barrier,
            lasting: None,
        })
    }

    /// Makes the slot of this handler in one version of its app. Its requests have passed the app's barrier.
    pub(crate) fn for_version(self: &Arc<Self>, serving: Arc<ServingState>) -> Arc<Self> {
        Arc::new(Self {
            name: Arc::clone(&self.name),
            serving: serving.into(),
            deploying: Arc::default(),
            shed: Arc::clone(&self.shed),
            tails: self.tails.clone(),
            barrier: Arc::default(),
            lasting: Some(Arc::clone(self)),
        })
    }

    /// Whether it belongs to a canary or a preview of an app.
    pub(crate) fn is_of_candidate(&self) -> bool {
        self.serving.load().settings.share.is_some()
    }

    /// Puts `serving` in service, and ends the validity of the state that it replaces.
    pub(crate) fn switch(&self, serving: &Arc<ServingState>) {
        let old = self.serving.swap(Arc::clone(serving));
        if !Arc::ptr_eq(&old, serving) {
            old.validity.end();
        }
        if serving.history.removed && !old.history.removed {
            old.settings.policy.granted.send_subscribers_away();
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

    /// Answers a request. If the host has answered in the guest's place, the response has the [`Failure`] in its
    /// extensions.
    pub(crate) async fn call(
        &self,
        sender: Sender<'_>,
        call: &Call<'_>,
        body: Body,
        provenance: Option<&mut Provenance>,
    ) -> Response<Body> {
        let answer = self.admit_and_run(sender, call, body, provenance).await;
        let response = answer.unwrap_or_else(|failure| self.fail(call, failure));
        if response.status() == StatusCode::SERVICE_UNAVAILABLE
            && response.extensions().get::<Failure>().is_some()
        {
            self.shed.fetch_add(1, Ordering::Relaxed);
        }
        response
    }

    /// Reports a failure that came before or after the guest's own part in a request, and makes its response.
    #[cold]
    pub(crate) fn fail(&self, call: &Call<'_>, mut failure: Failure) -> Response<Body> {
        let serving = self.serving.load();
        failure.version = failure.version.or(serving.live_version().map(|version| version.number));
        Witness { settings: &serving.settings, call, body: &[], running: None, observation: None }
            .conclude(Err(failure))
    }

    async fn admit_and_run(
        &self,
        sender: Sender<'_>,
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
            provenance.personal |= matches!(serving.candidate, Some(Candidate::Canary { .. }));
        }
        let max_body = serving.settings.policy.max_body;
        // A declared length is refused unread, before a client that waits for `100 Continue` sends it.
        if body.size_hint().lower() > max_body as u64 {
            return Err(Failure::body_too_large());
        }
        serving.settings.policy.quota.account.check()?;
        // The body is buffered before the gate, so that a slow upload does not hold a permit.
        if body.whole().is_none() && !serving.reads_in_pieces() {
            let gate = &serving.settings.gate;
            sender.own_gate(gate, call).unwrap_or(gate).check()?;
            body = Box::pin(body.buffer(max_body, &serving.settings.policy.quota.account)).await?;
        }
        let _inside = match self.barrier.try_enter() {
            Some(inside) => inside,
            None if sender.passes_holds() => self.barrier.enter_regardless(),
            None => Box::pin(self.barrier.enter()).await?,
        };
        // The handler may have changed while the body came, or while the request was held.
        if !Arc::ptr_eq(&serving, &self.serving.load()) {
            serving = self.serving.load_full();
        }

        if let Some(Candidate::Canary { trial, running, .. }) = &serving.candidate
            && let Some(by_canary) = sender.is_for_canary(trial, call)
        {
            let trial = Arc::clone(trial);
            let canary = running.version.number;
            let running = self.run(serving, by_canary, sender, call, body, provenance);
            let answer = Box::pin(trial.watch(by_canary, running)).await;
            return answer
                .map_err(|failure| if by_canary { failure.in_version(canary) } else { failure });
        }
        self.run(serving, false, sender, call, body, provenance).await
    }

    /// Waits for a turn, and runs the request on the canary or on the live version. It fails only if the request
    /// does not get as far as the guest.
    async fn run(
        &self,
        mut serving: Arc<ServingState>,
        by_canary: bool,
        sender: Sender<'_>,
        call: &Call<'_>,
        mut body: Body,
        provenance: Option<&mut Provenance>,
    ) -> Result<Response<Body>, Failure> {
        let mut arrived = Instant::now();
        let mut start = arrived;
        let Policy { timeout, max_body, .. } = *serving.settings.policy;
        let chosen = serving.version_for(by_canary)?;
        let stats = Arc::clone(&chosen.stats);
        let first_quota = Arc::clone(&chosen.sandbox.policy.quota);
        let _in_flight = stats.begin();
        let mut ticket = Ticket::new(&first_quota.computing, call.head, arrived, timeout);
        let gate = &serving.settings.gate;
        let for_computing = ticket.admit()?.then(|| gate.for_computing());
        let share = match &serving.candidate {
            Some(Candidate::Canary { share, .. }) if by_canary => Some(share),
            _ => serving.settings.share.as_ref().or(for_computing),
        };
        let (gate, share) = sender.own_gate(gate, call).map_or((&**gate, share), |own| (own, None));
        let permits = if share.is_none()
            && let Some(permit) = gate.try_enter()
        {
            (permit, None)
        } else {
            let queueing = Box::pin(async {
                let shared =
                    OptionFuture::from(share.map(|share| share.enter())).await.transpose()?;
                Ok((gate.enter().await?, shared))
            });
            let permits = if let Sender::Job = sender {
                // Nobody waits for a job, so it gets the whole of its time or none.
                let permits = tokio::time::timeout(JOB_PATIENCE, queueing).await;
                arrived = Instant::now();
                permits
                    .map_err(|_| Failure::unavailable("the handler is at `max_concurrency`"))??
            } else {
                within(timeout, arrived, queueing).await?
            };
            serving = self.serving.load_full();
            start = Instant::now();
            permits
        };
        let running = Arc::clone(serving.version_for(by_canary)?);
        let caller = self.caller(&serving.settings, sender, call);
        if running.sandbox.policy.quota.is_costly() {
            Box::pin(running.sandbox.policy.quota.take_turn()).await;
            start = Instant::now();
        }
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
        let observation = Observation::begin(&serving, &running, sender, call, &mut body);
        let tape = observation.as_ref().map(|observation| &observation.tape);
        let traced = &Call { trace: trace.as_ref(), tape, caller: caller.as_ref(), ..*call };
        let mut attempt = Attempt::new(serving, Arc::clone(&running), permits, span, start);

        let mut response = if sandbox.compiled.streams {
            let starting = metered(quota, Some(start), Box::pin(sandbox.start(traced, body)));
            match ticket.run(true, starting).await {
                Ok((mut response, Some(tail))) => {
                    self.tails.spawn(attempt.follow(tail, &mut response, call, observation));
                    response
                }
                answer => attempt.conclude(
                    answer.map(|(response, _)| response),
                    call,
                    &[],
                    observation.as_deref(),
                ),
            }
        } else {
            let body = body.whole().map_or(&[][..], |whole| whole);
            // Boxed, since each function on the way here copies its callee's future.
            let calling = metered(quota, Some(start), Box::pin(sandbox.call(traced, body)));
            let answer = within(timeout, arrived, ticket.run(false, calling)).await;
            attempt.conclude(answer, call, body, observation.as_deref())
        };
        response.body_mut().charge(&quota.account);
        Ok(response)
    }

    /// What a request calls other handlers through, if its handler has `calls`.
    fn caller(
        &self,
        settings: &Settings,
        sender: Sender<'_>,
        call: &Call<'_>,
    ) -> Option<Arc<dyn Caller>> {
        let callees = settings.callees.as_ref()?;
        let barrier = Arc::clone(&self.barrier);
        Some(match sender {
            Sender::Handler { chain, .. } => chain.extend(&self.name, call.context.id, barrier),
            Sender::Client | Sender::Job => {
                let headers = call.head.headers.clone();
                CallChain::start(&self.name, call.context.id, headers, Some(barrier), callees.get())
            }
        })
    }
}
