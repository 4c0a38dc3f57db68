//! The place of one named handler, which outlives the versions that pass through it.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use http::{Response, StatusCode};
use tokio::sync::Mutex;

use super::serving::{Candidate, Running};
use super::{Handler, Serving, Settings};
use crate::Body;
use crate::capabilities::Provided;
use crate::failure::Failure;
use crate::sandbox::Call;
use crate::state::History;
use crate::trail::Trail;

/// A client that leaves after this long has given up on the version, which counts against it.
const GIVING_UP: Duration = Duration::from_secs(1);

pub(crate) struct Slot {
    pub(crate) name: Arc<str>,
    /// The one pointer that a swap switches.
    pub(crate) serving: ArcSwap<Serving>,
    /// Held for the whole of a deploy.
    pub(crate) deploying: Arc<Mutex<()>>,
}

impl Slot {
    /// A slot with nothing in it yet.
    pub(crate) fn new(name: &str, handler: &Handler) -> Arc<Self> {
        let serving = ArcSwap::from_pointee(Serving::stopped(
            Settings::new(name, handler, Provided::default(), None),
            History::default(),
        ));
        Arc::new(Self { name: name.into(), serving, deploying: Arc::default() })
    }

    pub(crate) fn switch(&self, serving: &Arc<Serving>) {
        let old = self.serving.swap(Arc::clone(serving));
        if !Arc::ptr_eq(&old, serving) {
            old.tenure.end();
        }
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
        mut trail: Option<&mut Trail>,
    ) -> Result<Response<Body>, Failure> {
        // These references keep the version alive to the end of the request, through any swap.
        let (first, later) = (self.serving.load_full(), &mut None);
        let Settings { policy, gate, .. } = &first.settings;
        if let Some(trail) = &mut trail {
            (trail.handler, trail.version) = (Some(Arc::clone(&self.name)), None);
            trail.tenures.push(first.tenure.clone());
            trail.personal |= matches!(first.candidate, Some(Candidate::Canary(_)));
        }
        if call.body.len() > policy.max_body {
            return Err(Failure::body_too_large());
        }
        let arrived = Instant::now();
        let (_turn, serving, start) = match gate.try_enter() {
            Some(turn) => (turn, &first, arrived),
            None => {
                let turn = within(policy.timeout, arrived, Box::pin(gate.queue())).await?;
                (turn, &*later.insert(self.serving.load_full()), Instant::now())
            }
        };

        let mut attempt =
            Attempt { serving, running: serving.choose(call)?, start, recorded: false };
        if let Some(trail) = trail {
            trail.version = Some(attempt.running.version.number);
        }
        let answer =
            within(policy.timeout, arrived, pin!(attempt.running.sandbox.call(call))).await;
        match &answer {
            Ok(response) => attempt.record(response.status().is_server_error()),
            // The host's own lack of room says nothing about the version.
            Err(failure) if failure.status == StatusCode::SERVICE_UNAVAILABLE => return answer,
            Err(_) => attempt.record(true),
        }
        if let Some(Candidate::Shadow(shadow)) = &serving.candidate {
            shadow.compare(call, &answer);
        }
        answer
    }
}

/// One request on one version, counted even if the client leaves.
struct Attempt<'a> {
    serving: &'a Serving,
    running: &'a Running,
    start: Instant,
    recorded: bool,
}

impl Attempt<'_> {
    fn record(&mut self, failed: bool) {
        self.recorded = true;
        self.running.stats.record(self.start.elapsed(), failed);
        if let Some(Candidate::Canary(canary)) = &self.serving.candidate {
            canary.observe(self.running, failed);
        }
    }
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        if !self.recorded && self.start.elapsed() >= GIVING_UP {
            self.record(true);
        }
    }
}

/// Fails with 504 if `work` is not done by `timeout` after `start`.
///
/// It takes `work` pinned, since a future that is passed by value is stored twice and copied.
pub(super) async fn within<T>(
    timeout: Duration,
    start: Instant,
    mut work: impl Future<Output = Result<T, Failure>> + Unpin,
) -> Result<T, Failure> {
    // Most calls end without ever waiting or yielding, and those need no timer.
    if let Poll::Ready(outcome) = poll_fn(|cx| Poll::Ready(Pin::new(&mut work).poll(cx))).await {
        return outcome;
    }
    Box::pin(tokio::time::timeout(timeout.saturating_sub(start.elapsed()), work))
        .await
        .unwrap_or_else(|_| {
            let detail = format!("the guest gave no answer in {timeout:?} (`timeout`)");
            Err(Failure::new(StatusCode::GATEWAY_TIMEOUT, detail))
        })
}
