//! The request that a new version must answer well before it gets traffic.

use http::{Request, Uri};
use tokio::time::timeout;

use super::instance::Instance;
use super::{Call, Policy};
use crate::{Context, Refusal};

pub(super) async fn check(
    mut instance: Instance,
    url: &Uri,
    policy: &Policy,
) -> Result<(), Refusal> {
    let (mut head, ()) = Request::new(()).into_parts();
    head.uri = url.clone();
    let context = Context::new(None);
    let call = Call::from_host(&head, &context);

    let answer = timeout(policy.timeout, instance.call(&call)).await;
    let problem = match answer.map(|answer| answer?.into_http(policy.max_response)) {
        Ok(Ok(response)) if response.status().is_success() => return Ok(()),
        Ok(Ok(response)) => format!("it answered {}", response.status()),
        Ok(Err(failure)) => failure.summary().into(),
        Err(_) => "it gave no answer within `timeout`".into(),
    };
    Err(Refusal::Unhealthy(format!("GET {url}: {problem}")))
}
