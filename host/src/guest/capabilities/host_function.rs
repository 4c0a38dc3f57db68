//! One of the embedding program's functions, wrapped so that it takes and returns JSON.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::by_address::ByAddress;
use super::failure::Failure;
use crate::BoxError;

pub(super) type OfJson =
    dyn Fn(String) -> BoxFuture<'static, Result<String, Failure>> + Send + Sync;

#[derive(Clone, PartialEq)]
pub(crate) struct Function(pub(super) ByAddress<OfJson>);

impl Function {
    pub(crate) fn new<A, R, E, F>(function: impl Fn(A) -> F + Send + Sync + 'static) -> Self
    where
        A: DeserializeOwned,
        R: Serialize,
        E: Into<BoxError>,
        F: Future<Output = Result<R, E>> + Send + 'static,
    {
        Self(ByAddress(Arc::new(move |argument| {
            let running = serde_json::from_str(&argument).map(&function);
            Box::pin(async {
                let running = running.map_err(|cause| Failure::Invalid(cause.to_string()))?;
                let result = running.await.map_err(|e| Failure::Failed(e.into().to_string()))?;
                serde_json::to_string(&result).map_err(|cause| Failure::Failed(cause.to_string()))
            })
        })))
    }
}
