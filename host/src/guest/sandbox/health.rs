//! The request that a new version must answer well before it gets traffic.

use std::future::ready;
use std::sync::Arc;

use http::{Request, StatusCode, Uri};

use super::instance::Instance;
use super::{Call, Sandbox};
use crate::{Body, Context, Refusal};

pub(super) async fn check(
    sandbox: &Arc<Sandbox>,
    instance: Instance,
    url: &Uri,
) -> Result<(), Refusal> {
    let (mut head, ()) = Request::new(()).into_parts();
    head.uri = url.clone();
    let context = Context::new(None);
    let call = Call::from_host(&head, &context);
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
