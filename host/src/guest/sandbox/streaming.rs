//! Calls into a sandbox whose guest may stream its request or its response.

use std::sync::Arc;

use http::Response;
use tokio::time::timeout;

use super::exchange::{StreamTail, StreamingExchange};
use super::instance::Instance;
use super::{Call, Sandbox};
use crate::{Body, Failure};

impl Sandbox {
    /// Runs a guest that streams, until its response has started. Unlike [`call`](Self::call), this
    /// enforces the timeout itself.
    pub(crate) async fn start(
        self: &Arc<Self>,
        call: &Call<'_>,
        body: Body,
    ) -> Result<(Response<Body>, Option<StreamTail>), Failure> {
        StreamingExchange::start(self, self.instance(call), call, body).await
    }

    /// Runs any guest to its end, and reads all of its response.
    pub(crate) async fn call_to_end(
        self: &Arc<Self>,
        call: &Call<'_>,
        body: Body,
    ) -> Result<Response<Body>, Failure> {
        self.to_end(self.instance(call), call, body).await
    }

    pub(super) async fn to_end(
        self: &Arc<Self>,
        instance: impl Future<Output = Result<Instance, Failure>>,
        call: &Call<'_>,
        body: Body,
    ) -> Result<Response<Body>, Failure> {
        let running = async {
            if !self.compiled.streams {
                let instance = instance.await?;
                return self.call_on(instance, call, body.whole().map_or(&[], |whole| whole)).await;
            }
            let (response, tail) = StreamingExchange::start(self, instance, call, body).await?;
            let (mut head, body) = response.into_parts();
            let (body, ended) = tokio::join!(
                body.into_bytes(usize::MAX),
                futures_util::future::OptionFuture::from(tail)
            );
            if let Some(cause) = ended.transpose()?.flatten() {
                head.extensions.insert(cause);
            }
            Ok(Response::from_parts(head, body.unwrap_or_default().into()))
        };
        let limit = self.policy.timeout;
        timeout(limit, running).await.unwrap_or_else(|_| Err(Failure::too_slow(limit)))
    }
}
