//! Makes a sandbox, once its component has started on a trial instance and passed its health check.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use http::{Method, Request, StatusCode, Uri};
use tokio::time::timeout;

use super::compile::Export;
use super::instance::Instance;
use super::reusability::{FAILS_ON_REUSE, SPOILED_BY_FETCH};
use super::warm::WarmInstances;
use super::{Call, Compiled, Isolation, Policy, Sandbox};
use crate::guest::capabilities::Caller;
use crate::{Body, Context, Refusal};

const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

/// A GET that a new version must answer with 2xx.
pub(crate) struct HealthCheck {
    pub(crate) url: Uri,
    pub(crate) context: Context,
    pub(crate) caller: Option<Arc<dyn Caller>>,
}

impl Sandbox {
    /// Tests the component on a trial instance, which must also pass the `health` check if one is
    /// given.
    pub(crate) async fn new(
        compiled: Compiled,
        policy: Arc<Policy>,
        health: Option<HealthCheck>,
    ) -> Result<Arc<Self>, Refusal> {
        compiled.check_grants(&policy.granted.grants)?;
        let warm = (policy.isolation == Isolation::Reuse)
            .then(|| WarmInstances::new(&policy, &compiled.engine.permits));
        let sandbox = Arc::new(Self { policy, compiled, warm });
        Box::pin(sandbox.run_trial(health)).await?;
        if let Some(WarmInstances { reusability, .. }) = &sandbox.warm {
            let grants = &sandbox.policy.granted.grants;
            if sandbox.compiled.is_spoiled_by_fetch
                && !(grants.allow_hosts.is_empty() && grants.calls.is_empty())
            {
                reusability.give_up(SPOILED_BY_FETCH);
            } else if Box::pin(sandbox.fails_on_reuse()).await {
                reusability.give_up(FAILS_ON_REUSE);
            }
        }
        Ok(sandbox)
    }

    /// Whether an instance with no grants answers one `OPTIONS /`, and traps on a second. Some toolchains' `wasi:http`
    /// components do, and this finds them out before any client's request has failed.
    async fn fails_on_reuse(&self) -> bool {
        if !matches!(self.compiled.export, Export::WasiHttp02(_)) {
            return false;
        }
        let policy =
            Policy { timeout: PROBE_TIMEOUT, reuse_requests: 2, ..self.policy.for_replay() };
        let warm = Some(WarmInstances::new(&policy, &self.compiled.engine.permits));
        let probed =
            Arc::new(Self { policy: Arc::new(policy), compiled: self.compiled.clone(), warm });
        let (mut head, ()) = Request::new(()).into_parts();
        head.method = Method::OPTIONS;
        let context = Context::new(None);
        let call = Call::from_host(&head, &context);
        probed.call_to_end(&call, Body::empty()).await.is_ok()
            && (probed.call_to_end(&call, Body::empty()).await)
                .is_err_and(|failure| failure.status == StatusCode::INTERNAL_SERVER_ERROR)
    }

    pub(crate) async fn run_trial(
        self: &Arc<Self>,
        health: Option<HealthCheck>,
    ) -> Result<(), Refusal> {
        let _ticking = self.compiled.engine.ticker.keep_ticking();
        let starting = timeout(self.policy.timeout, Instance::trial(&self.compiled, &self.policy));
        let too_slow = |_| Refusal::DoesNotStart("its start-up code runs past `timeout`".into());
        let instance = starting.await.map_err(too_slow)??;
        match health {
            Some(check) => check_health(self, instance, check).await,
            None => Ok(()),
        }
    }
}

async fn check_health(
    sandbox: &Arc<Sandbox>,
    instance: Instance,
    HealthCheck { url, context, caller }: HealthCheck,
) -> Result<(), Refusal> {
    let (mut head, ()) = Request::new(()).into_parts();
    head.uri = url.clone();
    let call = Call { caller: caller.as_ref(), ..Call::from_host(&head, &context) };
    let problem = match sandbox.to_end(ready(Ok(instance)), &call, Body::empty()).await {
        Ok(response) if response.status().is_success() => return Ok(()),
        Ok(response) => format!("it answered {}", response.status()),
        Err(failure) if failure.status == StatusCode::GATEWAY_TIMEOUT => {
            "it gave no answer within `timeout`".into()
        }
        Err(failure) => failure.summary().into(),
    };
    Err(Refusal::Unhealthy(format!("GET {url}: {problem}")))
}
