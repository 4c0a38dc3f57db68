//! One call into one compiled component, within its handler's limits.

mod abi;
mod cache;
mod call;
mod compile;
mod engine;
mod exchange;
mod health;
mod instance;
mod memory;
mod outline;
mod packed;
mod policy;
mod room;
mod share;
mod standard;
mod state;
mod ticker;
mod trap;
mod warm;

use std::sync::Arc;

pub(crate) use cache::CodeCache;
pub(crate) use call::{Call, KeptCall};
pub(crate) use compile::Compiled;
pub(crate) use engine::{EngineLimits, Engines};
pub(crate) use exchange::Tail;
use http::{Response, Uri};
pub use outline::{Interface, Outline};
pub use policy::Isolation;
pub(crate) use policy::Policy;
pub(crate) use share::Share;
use tokio::time::timeout;

use self::engine::Engine;
use self::exchange::Exchange;
use self::instance::{Instance, Returned};
use self::warm::WarmInstances;
use crate::http::failure::Failure;
use crate::{Body, Refusal};

/// A component that has passed every check and is ready to answer.
pub(crate) struct Sandbox {
    pub(crate) policy: Arc<Policy>,
    pub(crate) compiled: Compiled,
    warm: Option<WarmInstances>,
}

/// Dropping the future of any call stops its guest and discards its instance.
impl Sandbox {
    /// Proves the component on a trial instance, which must also pass `health` if that is given.
    pub(crate) async fn new(
        compiled: Compiled,
        policy: Arc<Policy>,
        health: Option<&Uri>,
    ) -> Result<Arc<Self>, Refusal> {
        compiled.check_grants(&policy.provided.grants)?;
        let warm = (policy.isolation == Isolation::Reuse)
            .then(|| WarmInstances::new(&policy, &compiled.engine.room));
        let sandbox = Arc::new(Self { policy, compiled, warm });
        Box::pin(sandbox.prove(health)).await?;
        Ok(sandbox)
    }

    async fn prove(self: &Arc<Self>, health: Option<&Uri>) -> Result<(), Refusal> {
        let _ticking = self.compiled.engine.ticker.keep_ticking();
        let starting = timeout(self.policy.timeout, Instance::trial(&self.compiled, &self.policy));
        let too_slow = |_| Refusal::DoesNotStart("its start-up code runs past `timeout`".into());
        let instance = starting.await.map_err(too_slow)??;
        match health {
            Some(url) => health::check(self, instance, url).await,
            None => Ok(()),
        }
    }

    /// Runs a guest that does not [stream](Compiled::streams). The caller keeps the time.
    pub(crate) async fn call(
        &self,
        call: &Call<'_>,
        body: &[u8],
    ) -> Result<Response<Body>, Failure> {
        self.call_on(self.instance(call).await?, call, body).await
    }

    /// Runs a guest that streams, until its response has started. It keeps its own time.
    pub(crate) async fn start(
        self: &Arc<Self>,
        call: &Call<'_>,
        body: Body,
    ) -> Result<(Response<Body>, Option<Tail>), Failure> {
        Exchange::start(self, self.instance(call), call, body).await
    }

    /// Runs any guest to its end, and reads all of its response.
    pub(crate) async fn call_to_end(
        self: &Arc<Self>,
        call: &Call<'_>,
        body: Body,
    ) -> Result<Response<Body>, Failure> {
        self.to_end(self.instance(call), call, body).await
    }

    async fn to_end(
        self: &Arc<Self>,
        instance: impl Future<Output = Result<Instance, Failure>>,
        call: &Call<'_>,
        body: Body,
    ) -> Result<Response<Body>, Failure> {
        let running = async {
            if !self.compiled.streams {
                return self
                    .call_on(instance.await?, call, body.whole().map_or(&[], |whole| whole))
                    .await;
            }
            let (response, tail) = Exchange::start(self, instance, call, body).await?;
            let (head, body) = response.into_parts();
            let (body, ended) = tokio::join!(
                body.into_bytes(usize::MAX),
                futures_util::future::OptionFuture::from(tail)
            );
            ended.transpose()?;
            Ok(Response::from_parts(head, body.unwrap_or_default().into()))
        };
        let limit = self.policy.timeout;
        timeout(limit, running).await.unwrap_or_else(|_| Err(Failure::too_slow(limit)))
    }

    async fn instance(&self, call: &Call<'_>) -> Result<Instance, Failure> {
        match self.warm.as_ref().and_then(WarmInstances::take) {
            Some(instance) => Ok(instance),
            // Boxed, because this future is large and a warm call has no use for it.
            None => {
                let _ticking = self.compiled.engine.ticker.keep_ticking();
                Box::pin(Instance::new(&self.compiled, &self.policy, call.context.id)).await
            }
        }
    }

    async fn call_on(
        &self,
        mut instance: Instance,
        call: &Call<'_>,
        body: &[u8],
    ) -> Result<Response<Body>, Failure> {
        let _ticking = self.compiled.engine.ticker.keep_ticking();
        let Returned { response, subscription } = instance.call(call, body).await?;
        let mut response = response
            .expect("a handler returns its response")
            .into_http(self.policy.max_response)?;
        subscription.map(|wanted| response.extensions_mut().insert(*wanted));
        // Only an instance that answered properly gets this far.
        self.keep(instance);
        Ok(response)
    }

    /// A trial instance has no room under `max_instances`, and so is never kept.
    fn keep(&self, instance: Instance) {
        if let (Some(warm), Some(_)) = (&self.warm, &instance.room) {
            warm.put(instance);
        }
    }
}
