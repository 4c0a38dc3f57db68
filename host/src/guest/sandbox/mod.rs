//! Compiles components, and runs calls into them within their handlers' limits.

mod abi;
mod backtrace;
mod cache;
mod call;
mod compile;
mod core_module;
mod engine;
mod exchange;
mod imports;
mod instance;
mod memory;
mod outline;
mod packed;
mod permits;
mod policy;
pub(crate) mod preemption;
mod quota;
mod replay;
mod reusability;
mod sections;
mod shared_modules;
mod spin;
mod split;
mod standard;
mod state;
mod streaming;
mod ticker;
mod trap;
mod trial;
mod warm;

use std::sync::Arc;

pub(crate) use cache::CodeCache;
pub(crate) use call::{Call, OwnedCall};
pub(crate) use compile::Compiled;
#[cfg(feature = "languages")]
pub(crate) use core_module::componentize;
pub(crate) use engine::{EngineLimits, Engines};
pub(crate) use exchange::StreamTail;
use http::{Method, Response};
pub use outline::{Interface, Outline};
pub use policy::Isolation;
pub(crate) use policy::Policy;
pub(crate) use quota::HandlerQuota;
pub(crate) use replay::Replayer;
#[cfg(feature = "languages")]
pub(crate) use sections::sections;
pub(crate) use trial::HealthCheck;

use self::engine::Engine;
use self::instance::Instance;
use self::warm::WarmInstances;
use crate::Body;
use crate::http::failure::Failure;

/// A component that has passed every check and is ready to answer.
pub(crate) struct Sandbox {
    pub(crate) policy: Arc<Policy>,
    pub(crate) compiled: Compiled,
    warm: Option<WarmInstances>,
}

/// Dropping the future of any call stops its guest and discards its instance.
impl Sandbox {
    /// Runs a guest that does not [stream](Compiled::streams). The caller must enforce the timeout.
    pub(crate) async fn call(
        &self,
        call: &Call<'_>,
        body: &[u8],
    ) -> Result<Response<Body>, Failure> {
        self.call_on(self.instance(call).await?, call, body).await
    }

    async fn instance(&self, call: &Call<'_>) -> Result<Instance, Failure> {
        match self.warm.as_ref().and_then(WarmInstances::take) {
            Some(instance) => Ok(instance),
            // Boxed, because this future is large and a warm call has no use for it.
            None => {
                let _ticking = self.compiled.engine.ticker.keep_ticking();
                Box::pin(Instance::new(&self.compiled, &self.policy, call)).await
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
        let mut returned = instance.call(call, body).await?;
        let mut response = (returned.response.take())
            .expect("a handler returns its response")
            .into_http(self.policy.max_response, call.head.method == Method::HEAD)?;
        returned.annotate(&mut response);
        // Only an instance that answered properly gets this far.
        self.keep(instance);
        Ok(response)
    }

    /// Keeps an instance for reuse, if the isolation allows that. A trial instance holds no permit
    /// under `max_instances`, and so is never kept.
    fn keep(&self, mut instance: Instance) {
        if let (Some(warm), Some(_)) = (&self.warm, &instance.permit)
            && !instance.is_worn()
        {
            instance.rest();
            warm.put(instance);
        }
    }
}
