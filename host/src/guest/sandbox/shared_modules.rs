//! The compiled modules that components share, such as an interpreter's. [`split`](super::split) finds them.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use wasmtime::Module;

/// A module, and the digest of the bytes that it was compiled from.
#[derive(Clone)]
pub(super) struct SharedModule {
    pub(super) digest: String,
    pub(super) code: Arc<Module>,
}

/// One engine's modules, each of which lasts as long as a component has it.
#[derive(Default)]
pub(super) struct SharedModules(Mutex<HashMap<String, Arc<Mutex<Weak<Module>>>>>);

impl SharedModules {
    /// The module with this digest. `load` is called unless it is in use already. This blocks while another thread is
    /// loading the same one.
    pub(super) fn get<E>(
        &self,
        digest: &str,
        load: impl FnOnce() -> Result<Module, E>,
    ) -> Result<SharedModule, E> {
        let entry = {
            let mut all = self.0.lock();
            all.retain(|_, entry| Arc::strong_count(entry) > 1 || entry.lock().strong_count() > 0);
            Arc::clone(all.entry(digest.into()).or_default())
        };
        let mut known = entry.lock();
        let code = match known.upgrade() {
            Some(code) => code,
            None => Arc::new(load()?),
        };
        *known = Arc::downgrade(&code);
        Ok(SharedModule { digest: digest.into(), code })
    }
}
