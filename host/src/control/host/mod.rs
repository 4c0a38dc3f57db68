//! The running host: a tower service, and the handle through which handlers are changed.

mod apps;
mod changes;
pub(crate) mod failures;
pub(crate) mod jobs;
mod metrics;
mod stores;
mod traffic;

use std::convert::Infallible;
use std::fmt;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body as HttpBody;
use parking_lot::Mutex;
use tokio_util::task::AbortOnDropHandle;

use crate::control::fleet::Fleet;
use crate::control::jobs::JobWork;
use crate::control::registry::Registry;
use crate::control::schedule::Schedules;
use crate::deployment::{Slot, TrafficLog};
use crate::guest::capabilities;
use crate::http::service::ResponseFuture;
use crate::store::channels::{DraftMessage, Hub};
use crate::{
    Body, BoxError, Error, HandlerStatus, HostBuilder, HostStatus, RouteEntry, StoreStatus, Version,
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
    pub(crate) jobs: JobWork,
    pub(crate) fleet: OnceLock<Fleet>,
    /// The key-value stores' sizes as last read, kept because the metrics cannot wait for a database.
    pub(crate) last_stores: Mutex<Vec<StoreStatus>>,
    /// Where a server serves this host, and whether it speaks TLS there.
    pub(crate) served_at: Mutex<Option<(SocketAddr, bool)>>,
    pub(crate) traffic: Mutex<TrafficLog>,
    /// The task that watches handlers' files, if watching is on.
    pub(crate) watching: Mutex<Option<AbortOnDropHandle<()>>>,
}

impl Host {
    /// Starts describing a host.
    pub fn builder() -> HostBuilder {
        HostBuilder::default()
    }

    /// The hosts that share this one's state, itself among them, and what each runs. It is empty
    /// without a [shared state](HostBuilder::shared_state).
    pub async fn hosts(&self) -> Result<Vec<HostStatus>, Error> {
        match &self.0.registry.services.peers {
            Some(peers) => peers.hosts().await,
            None => Ok(Vec::new()),
        }
    }

    /// Replaces the routes, middleware, limits and grants with those of `builder`, all at once.
    ///
    /// It compiles and checks everything, then applies the pending migrations, and then switches. Handlers
    /// keep their live versions, unless their sources have new content. The state store,
    /// `max_instances` and `stack` stay as they were.
    pub async fn reload(&self, builder: HostBuilder) -> Result<(), Error> {
        builder.configure(self, true).await
    }

    /// Runs a [schedule](crate::Schedule) now, and returns its handler's answer.
    ///
    /// It fails if that schedule is running already. An app's is named as `APP/SCHEDULE`.
    pub async fn run_schedule(&self, name: &str) -> Result<Response<Body>, Error> {
        match name.split_once('/').and_then(|(app, name)| Some((self.0.registry.app(app)?, name))) {
            Some((app, name)) => app.schedules.run(name).await,
            None => self.0.schedules.run(name).await,
        }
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

    /// Waits until no schedule or job is running, and no guest is still working after its response. After
    /// [`drain`](Self::drain), no schedule or job starts by itself.
    ///
    /// [`Server`](crate::Server) does this itself, within its `drain_timeout`.
    pub async fn finish(&self) {
        self.0.jobs.finish().await;
        self.0.schedules.finish().await;
        for app in self.0.registry.apps() {
            app.schedules.finish().await;
        }
        for slot in self.all_slots() {
            slot.tails.wait().await;
        }
    }

    /// Waits until the traces so far have been sent and the failures stored, and until other hosts know if
    /// this one is draining. Call it before an exit.
    pub async fn flush(&self) {
        if let Some(tracer) = &self.0.registry.configuration.load_full().stack.tracer {
            tracer.flush().await;
        }
        self.journal().flush().await;
        if let Some(fleet) = self.0.fleet.get() {
            fleet.flush().await;
        }
    }

    /// Whether the host should be sent traffic: it is not draining, and every live version is running.
    pub fn is_ready(&self) -> bool {
        !self.hub().is_closed()
            && self.slots().iter().all(|slot| slot.serving.load().is_as_recorded())
            && self.0.registry.apps().iter().all(|app| app.is_as_recorded())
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

    /// The host's own handlers, and those of its apps.
    fn all_slots(&self) -> Vec<Arc<Slot>> {
        let of_apps = self.0.registry.apps().into_iter().flat_map(|app| app.handlers());
        self.slots().into_iter().chain(of_apps).collect()
    }

    /// Whether it has a handler or an app of this name, or an app with a handler `APP/HANDLER`.
    pub(crate) fn has_name(&self, name: &str) -> bool {
        self.0.registry.app(name).is_some() || self.0.registry.any_slot(name).is_some()
    }

    /// The names of the schedules that are running now.
    pub(crate) fn running_schedules(&self) -> Vec<String> {
        let of_apps = self.0.registry.apps().into_iter().flat_map(|app| app.schedules.running());
        self.0.schedules.running().into_iter().chain(of_apps).collect()
    }

    /// The version of a handler or an app that is live now, if there is one.
    pub fn version(&self, name: &str) -> Option<Version> {
        if let Some(app) = self.0.registry.app(name) {
            return app.live_version();
        }
        self.0.registry.slot(name).ok()?.serving.load().live_version().cloned()
    }

    /// The versions of a handler or an app, their figures, and its history.
    pub fn status(&self, name: &str) -> Result<HandlerStatus, Error> {
        self.0.registry.status(name)
    }

    /// The names of the host's own handlers, in alphabetical order.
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
