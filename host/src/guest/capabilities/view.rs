//! How the capabilities reach an instance's state.

use wasmtime_wasi::WasiView;
use wasmtime_wasi_http::WasiHttpView;

use super::{RequestScope, Wasi};

/// Gives the capabilities access to their parts of an instance's state.
pub(crate) trait CapabilityView: WasiView + WasiHttpView + 'static {
    fn wasi(&mut self) -> &mut Wasi;

    fn scope(&mut self) -> RequestScope<'_>;
}
