//! The `wrack:http/functions` interface: the embedding program's own functions.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use serde::Serialize;
use serde::de::DeserializeOwned;
use wasmtime::component::Linker;

use super::failure::Failure;
use super::providers::Same;
use super::{Capability, Reach, View};
use crate::BoxError;

pub(super) const CAPABILITY: Capability = Capability {
    interface: "wrack:http/functions@0.1.0",
    grant: Some(r#"functions = ["NAME"]"#),
    is_granted: |grants| !grants.functions.is_empty(),
};

type OfJson = dyn Fn(String) -> BoxFuture<'static, Result<String, Failure>> + Send + Sync;

#[derive(Clone, PartialEq)]
pub(crate) struct Function(Same<OfJson>);

impl Function {
    pub(crate) fn new<A, R, E, F>(function: impl Fn(A) -> F + Send + Sync + 'static) -> Self
    where
        A: DeserializeOwned,
        R: Serialize,
        E: Into<BoxError>,
        F: Future<Output = Result<R, E>> + Send + 'static,
    {
        Self(Same(Arc::new(move |argument| {
            let running = serde_json::from_str(&argument).map(&function);
            Box::pin(async {
                let running = running.map_err(|cause| Failure::Invalid(cause.to_string()))?;
                let result = running.await.map_err(|e| Failure::Failed(e.into().to_string()))?;
                serde_json::to_string(&result).map_err(|cause| Failure::Failed(cause.to_string()))
            })
        })))
    }
}

pub(super) fn link<T: View>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    interface!(linker, CAPABILITY.interface, { "call" => call(name, argument), })
}

async fn call(reach: Reach<'_>, name: String, argument: String) -> Result<String, Failure> {
    // There is no telling whether a function only reads.
    reach.provided.check_effects()?;
    let Some(Function(function)) = reach.provided.functions.get(&name) else {
        return Err(Failure::Denied(format!(
            "`{name:.64}` is not among the handler's `functions`"
        )));
    };
    // The future is dropped after a panic, so nobody sees it in a broken state.
    let calling = AssertUnwindSafe(async { function(argument).await }).catch_unwind();
    calling.await.unwrap_or_else(|_| Err(Failure::Failed("it panicked".into())))
}
