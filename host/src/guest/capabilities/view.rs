//! How the capabilities reach an instance's state.

use std::sync::Arc;

use wasmtime_wasi::WasiView;
use wasmtime_wasi_http::WasiHttpView;

use super::{GrantedResources, RequestScope, Wasi};

/// Gives the capabilities access to their parts of an instance's state.
pub(crate) trait CapabilityView: WasiView + WasiHttpView + 'static {
    fn wasi(&mut self) -> &mut Wasi;

    fn scope(&mut self) -> RequestScope<'_>;

    /// The handler's grants, for a call that cannot borrow the state while it waits.
    fn granted(&self) -> Arc<dyn AsRef<GrantedResources> + Send + Sync>;
}
