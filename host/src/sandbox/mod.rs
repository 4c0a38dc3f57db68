//! One call into one compiled component, within its handler's limits.

mod abi;
mod compile;
mod engine;
mod instance;
mod memory;
mod policy;
mod ticker;
mod trap;
mod warm;

use std::sync::Arc;

use http::Response;

pub(crate) use abi::Call;
pub(crate) use engine::{Engine, EngineLimits};
pub use policy::Isolation;
pub(crate) use policy::Policy;

use self::compile::Compiled;
use self::instance::Instance;
use self::warm::WarmInstances;
use crate::failure::Failure;
use crate::{Body, Refusal};

/// A component that has passed every check and is ready to answer.
pub(crate) struct Sandbox {
    engine: Arc<Engine>,
    policy: Arc<Policy>,
    compiled: Compiled,
    warm: Option<WarmInstances>,
}

impl Sandbox {
    /// Compiles and links `component`, and proves it on a trial instance.
    pub(crate) async fn load(
        engine: Arc<Engine>,
        policy: Arc<Policy>,
        component: bytes::Bytes,
    ) -> Result<Self, Refusal> {
        let compiled = Compiled::new(Arc::clone(&engine), component).await?;
        Instance::trial(&engine, &policy, &compiled).await?;
        let warm = (policy.isolation == Isolation::Reuse).then(|| WarmInstances::new(&policy));
        Ok(Self { engine, policy, compiled, warm })
    }

    /// Runs the guest. Dropping the future stops the guest and discards its instance.
    pub(crate) async fn call(&self, call: Call<'_>) -> Result<Response<Body>, Failure> {
        let _ticking = self.engine.ticker.keep_ticking();
        let mut instance = match self.warm.as_ref().and_then(WarmInstances::take) {
            Some(instance) => instance,
            // Boxed, because this future is large and a warm call has no use for it.
            None => {
                Box::pin(Instance::new(&self.engine, &self.policy, &self.compiled, call.context.id))
                    .await?
            }
        };
        let response = instance.call(call).await?.into_http(self.policy.max_response)?;
        // Only an instance that answered properly gets this far.
        if let Some(warm) = &self.warm {
            warm.put(instance);
        }
        Ok(response)
    }
}
