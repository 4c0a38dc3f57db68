//! The running host: a tower service, and the handle through which handlers are changed.

mod metrics;
mod stores;

use std::convert::Infallible;
use std::fmt;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};
use std::time::Instant;

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body as HttpBody;
use parking_lot::Mutex;
use tokio_util::task::AbortOnDropHandle;

use crate::control::fleet::Fleet;
use crate::control::registry::Registry;
use crate::control::schedule::Schedules;
use crate::deployment::Slot;
use crate::guest::capabilities;
use crate::http::service::ResponseFuture;
use crate::store::channels::{DraftMessage, Hub};
use crate::store::state::History;
use crate::{
    Body, BoxError, Deploy, Error, HandlerStatus, HostBuilder, HostStatus, Outcome, RouteEntry,
    StoreStatus, Version,
};

/// Routes requests to sandboxed handlers, and swaps those handlers while it does.
///
/// It is a [`tower::Service`] for requests with any body, and it never fails: whatever goes wrong
/// becomes a response. Clones are cheap and share everything.
#[derive(Clone)]
pub struct Host(pub(crate) Arc<Shared>);

/// The state that all clones of a [`Host`] share.
pub(crate) struct Shared {
    pub(crate) registry: Arc<Registry>,
    pub(crate) schedules: Schedules,
    pub(crate) fleet: OnceLock<Fleet>,
    /// The key-value stores' sizes as last read, kept because the metrics cannot wait for a database.
    pub(crate) last_stores: Mutex<Vec<StoreStatus>>,
    /// The task that watches handlers' files, if watching is on.
    pub(crate) watching: Mutex<Option<AbortOnDropHandle<()>>>,
}

/// Each change below has taken effect, and is in the state store if there is one, when it returns.
/// One that returns an error has changed nothing. Requests in flight finish on the version that
/// they started on.
///
/// With a [shared state](HostBuilder::shared_state), a change also waits for the other running hosts. A
/// host that fails to follow is listed in the [`Outcome`] and in the log, and causes no error.
impl Host {
    /// Starts describing a host.
    pub fn builder() -> HostBuilder {
        HostBuilder::default()
    }

    /// Makes `component` the live version of a handler, with that handler's limits and grants.
    ///
    /// It is compiled and tried while the old version serves, and fails with [`Error::Refused`] if
    /// it does not pass. Deploying what is live already changes nothing.
    pub async fn deploy(&self, name: &str, component: impl Into<Bytes>) -> Result<Outcome, Error> {
        self.deploy_with(name, component, Deploy::new()).await
    }

    /// Deploys with a message, as a new handler, as a canary or as a shadow.
    ///
    /// Deploying the candidate's bytes again changes how it is tried, such as a canary's share.
    pub async fn deploy_with(
        &self,
        name: &str,
        component: impl Into<Bytes>,
        how: Deploy,
    ) -> Result<Outcome, Error> {
        self.apply_and_await_fleet(name, self.0.registry.deploy(name, component.into(), how)).await
    }

    /// Makes a handler's canary or shadow its live version.
    pub async fn promote(&self, name: &str) -> Result<Outcome, Error> {
        self.apply_and_await_fleet(name, self.0.registry.edit(name, History::promote)).await
    }

    /// Undoes a handler's last step: drops its candidate, reverses its removal, or else goes back
    /// to the version before the live one. Doing it again goes further back.
    pub async fn rollback(&self, name: &str) -> Result<Outcome, Error> {
        self.apply_and_await_fleet(name, self.0.registry.edit(name, History::roll_back)).await
    }

    /// Puts any kept version of a handler live, by its number, and drops the candidate.
    pub async fn rollback_to(&self, name: &str, version: u64) -> Result<Outcome, Error> {
        let rolling_back = self.0.registry.edit(name, |history| history.roll_back_to(version));
        self.apply_and_await_fleet(name, rolling_back).await
    }

    /// Takes a handler out of service, until a deploy or a rollback brings it back.
    ///
    /// Its routes answer 404, or cascade past it. A route that a deploy gave it goes away.
    pub async fn remove(&self, name: &str) -> Result<Outcome, Error> {
        let removing = self.0.registry.edit(name, |history| {
            history.remove(None);
            Ok(())
        });
        self.apply_and_await_fleet(name, removing).await
    }

    /// Makes a change on this host, then waits for the other hosts that share its state to follow.
    async fn apply_and_await_fleet(
        &self,
        name: &str,
        change: impl Future<Output = Result<Outcome, Error>>,
    ) -> Result<Outcome, Error> {
        let start = Instant::now();
        let mut outcome = change.await?;
        if let Some(fleet) = self.fleet() {
            (outcome.reached, outcome.failed) = fleet.await_others(name, start.elapsed()).await;
            for failure in &outcome.failed {
                tracing::warn!(handler = %name, "{} has not followed: {}", failure.host, failure.reason);
            }
        }
        Ok(outcome)
    }

    /// The hosts that share this one's state, itself among them, and what each runs. It is empty
    /// without a [shared state](HostBuilder::shared_state).
    pub async fn hosts(&self) -> Result<Vec<HostStatus>, Error> {
        match self.fleet() {
            Some(fleet) => fleet.hosts().await,
            None => Ok(Vec::new()),
        }
    }

    /// The fleet, unless this host only borrows its state.
    fn fleet(&self) -> Option<&Fleet> {
        self.0.fleet.get().filter(|_| self.0.registry.repository.store.is_shared())
    }

    /// Replaces the routes, middleware, limits and grants with those of `builder`, all at once.
    ///
    /// Handlers keep their live versions, unless their sources have new content. The state store,
    /// `max_instances` and `stack` stay as they were.
    pub async fn reload(&self, builder: HostBuilder) -> Result<(), Error> {
        builder.configure(self, true).await
    }

    /// Runs a [schedule](crate::Schedule) now, and returns its handler's answer.
    ///
    /// It fails if that schedule is running already.
    pub async fn run_schedule(&self, name: &str) -> Result<Response<Body>, Error> {
        self.0.schedules.run(name).await
    }

    /// Sends `data` to the clients that handlers have subscribed to a channel.
    ///
    /// `event` is its name as a server-sent event. A WebSocket gets the data alone.
    pub async fn publish(
        &self,
        channel: &str,
        event: Option<&str>,
        data: impl Into<String>,
    ) -> Result<(), Error> {
        let hub = self.hub();
        let draft = DraftMessage {
            channel: channel.into(),
            event: event.map(Into::into),
            data: data.into(),
        };
        hub.check(&draft).map_err(|problem| Error::Publish { channel: channel.into(), problem })?;
        let data = self.0.registry.data();
        capabilities::publish(&hub, &data, draft).await.map_err(|fault| data.error(fault))
    }

    /// Starts a shutdown: the host is no longer [ready](Self::is_ready), and sends its subscribers
    /// away, whose connections would never end by themselves. Requests are still answered.
    ///
    /// [`Server`](crate::Server) does this itself.
    pub fn drain(&self) {
        self.hub().set_closed(true);
    }

    /// Waits until no schedule is running, and no guest is still working after its response. After
    /// [`drain`](Self::drain), no schedule starts by itself.
    ///
    /// [`Server`](crate::Server) does this itself, within its `drain_timeout`.
    pub async fn finish(&self) {
        self.0.schedules.finish().await;
        for slot in self.slots() {
            slot.tails.wait().await;
        }
    }

    /// Waits until the traces so far have been sent, and until other hosts know if this one is
    /// draining. Call it before an exit.
    pub async fn flush(&self) {
        if let Some(tracer) = &self.0.registry.configuration.load_full().stack.tracer {
            tracer.flush().await;
        }
        if let Some(fleet) = self.fleet() {
            fleet.flush().await;
        }
    }

    /// Whether the host should be sent traffic: it is not draining, and every live version is running.
    pub fn is_ready(&self) -> bool {
        !self.hub().is_closed()
            && self.slots().iter().all(|slot| slot.serving.load().is_as_recorded())
    }

    fn answer(&self, request: Request<Body>) -> ResponseFuture {
        let configuration = self.0.registry.configuration.load_full();
        let peer = request.extensions().get().cloned();
        let (mut head, body) = request.into_parts();
        Box::pin(async move { Ok(configuration.stack.answer(&mut head, body, peer).await) })
    }

    pub(crate) fn hub(&self) -> Arc<Hub> {
        Arc::clone(&self.0.registry.configuration.load().resources.hub)
    }

    fn slots(&self) -> Vec<Arc<Slot>> {
        self.0.registry.configuration.load().names.lock().slots().cloned().collect()
    }

    /// The version of a handler that is live now, if there is one.
    pub fn version(&self, name: &str) -> Option<Version> {
        self.0.registry.slot(name).ok()?.serving.load().live_version().cloned()
    }

    /// A handler's versions, their figures, and its history.
    pub fn status(&self, name: &str) -> Result<HandlerStatus, Error> {
        Ok(self.0.registry.slot(name)?.serving.load().status())
    }

    /// The names of the handlers, in alphabetical order.
    pub fn handlers(&self) -> Vec<String> {
        self.slots().iter().map(|slot| slot.name.to_string()).collect()
    }

    /// The routes as they are now.
    pub fn routes(&self) -> Vec<RouteEntry> {
        let stack = &self.0.registry.configuration.load().stack;
        stack.annotate(stack.router.entries())
    }
}

impl<B> tower::Service<Request<B>> for Host
where
    B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = ResponseFuture;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> ResponseFuture {
        self.answer(request.map(Body::new))
    }
}

impl fmt::Debug for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Host").field("routes", &self.routes()).finish_non_exhaustive()
    }
}
