//! The `wrack:http/functions` interface: the embedding program's own functions.

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use wasmtime::component::Linker;

use super::failure::Failure;
use super::interface::write;
use super::{Capability, CapabilityView, Function, RequestScope};

pub(super) const CAPABILITY: Capability = Capability {
    interface: "wrack:http/functions@0.1.0",
    grant: Some(r#"functions = ["NAME"]"#),
    is_granted: |grants| !grants.functions.is_empty(),
};

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    interface!(linker, CAPABILITY.interface, { "call" => call(name, argument) as write("functions.call"), })
}

async fn call(scope: RequestScope<'_>, name: String, argument: String) -> Result<String, Failure> {
    // The host cannot tell whether a function only reads, so a shadow may call none.
    scope.granted.check_effects()?;
    let Some(Function(function)) = scope.granted.functions.get(&name) else {
        return Err(Failure::Denied(format!(
            "`{name:.64}` is not among the handler's `functions`"
        )));
    };
    // The future is dropped after a panic, so nobody sees it in a broken state.
    let calling = AssertUnwindSafe(async { function(argument).await }).catch_unwind();
    calling.await.unwrap_or_else(|_| Err(Failure::Failed("it panicked".into())))
}
