//! The `wrack:http/csrf` interface.

use wasmtime::component::Linker;
use wasmtime::{StoreContextMut, bail};

use super::failure::Failure;
use super::interface::read;
use super::{Capability, CapabilityView, CsrfSecret};
use crate::diagnostics::recording::Turn;

pub(super) const CAPABILITY: Capability =
    Capability { interface: "wrack:http/csrf@0.1.0", grant: None, is_granted: |_| true };

/// Every recorded answer is a result, though this function never fails.
type Answer = Result<Option<String>, Failure>;

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    let token = |mut store: StoreContextMut<'_, T>, ()| {
        let resources = store.data_mut().scope().resources;
        // Even a shadow that is given the recorded token makes one, so that its middleware acts as the live one.
        let token = resources.csrf.as_deref().map(CsrfSecret::token);
        match resources.tape.as_ref().map(|tape| tape.begin::<Answer>(read("csrf.token"), &())) {
            Some(Turn::Make(Some(call))) => call.answer(&Answer::Ok(token.clone())),
            Some(Turn::Answered(recorded)) => return Ok((recorded.unwrap_or_default(),)),
            Some(Turn::Stop) => bail!("its call has no recorded answer"),
            Some(Turn::Make(None)) | None => {}
        }
        Ok((token,))
    };
    linker.instance(CAPABILITY.interface)?.func_wrap("token", token)
}
