//! One call into one compiled component, within its handler's limits.

mod abi;
mod cache;
mod compile;
mod engine;
mod health;
mod instance;
mod memory;
mod policy;
mod ticker;
mod trap;
mod warm;

use std::sync::Arc;

use http::{Response, Uri};
use tokio::time::timeout;

pub(crate) use abi::Call;
pub(crate) use cache::CodeCache;
pub(crate) use compile::Compiled;
pub(crate) use engine::{Engine, EngineLimits};
pub use policy::Isolation;
pub(crate) use policy::Policy;

use self::instance::Instance;
use self::warm::WarmInstances;
use crate::failure::Failure;
use crate::{Body, Refusal};

/// A component that has passed every check and is ready to answer.
pub(crate) struct Sandbox {
    pub(crate) policy: Arc<Policy>,
    pub(crate) compiled: Compiled,
    warm: Option<WarmInstances>,
}

impl Sandbox {
    /// Proves the component on a trial instance, which must also pass `health` if that is given.
    pub(crate) async fn new(
        compiled: Compiled,
        policy: Arc<Policy>,
        health: Option<&Uri>,
    ) -> Result<Self, Refusal> {
        compiled.check_grants(&policy.provided.grants)?;
        let trial = async {
            let _ticking = compiled.engine.ticker.keep_ticking();
            let starting = timeout(policy.timeout, Instance::trial(&compiled, &policy));
            let too_slow =
                |_| Refusal::DoesNotStart("its start-up code runs past `timeout`".into());
            let instance = starting.await.map_err(too_slow)??;
            match health {
                Some(url) => health::check(instance, url, &policy).await,
                None => Ok(()),
            }
        };
        Box::pin(trial).await?;
        let warm = (policy.isolation == Isolation::Reuse).then(|| WarmInstances::new(&policy));
        Ok(Self { policy, compiled, warm })
    }

    /// Runs the guest. Dropping the future stops the guest and discards its instance.
    pub(crate) async fn call(&self, call: &Call<'_>) -> Result<Response<Body>, Failure> {
        let _ticking = self.compiled.engine.ticker.keep_ticking();
        let mut instance = match self.warm.as_ref().and_then(WarmInstances::take) {
            Some(instance) => instance,
            // Boxed, because this future is large and a warm call has no use for it.
            None => Box::pin(Instance::new(&self.compiled, &self.policy, call.context.id)).await?,
        };
        let response = instance.call(call).await?.into_http(self.policy.max_response)?;
        // Only an instance that answered properly gets this far.
        if let Some(warm) = &self.warm {
            warm.put(instance);
        }
        Ok(response)
    }
}
