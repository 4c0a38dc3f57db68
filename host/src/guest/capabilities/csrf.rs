//! The `wrack:http/csrf` interface.

use wasmtime::StoreContextMut;
use wasmtime::component::Linker;

use super::{Capability, CapabilityView, CsrfSecret};

pub(super) const CAPABILITY: Capability =
    Capability { interface: "wrack:http/csrf@0.1.0", grant: None, is_granted: |_| true };

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    let token = |mut store: StoreContextMut<'_, T>, ()| {
        Ok((store.data_mut().scope().resources.csrf.as_deref().map(CsrfSecret::token),))
    };
    linker.instance(CAPABILITY.interface)?.func_wrap("token", token)
}
