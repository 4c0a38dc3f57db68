//! Makes a component of a module that was built for WASI preview 1 with a component's bindings, as Spin's SDK does.

use std::borrow::Cow;

use super::sections::sections;
use crate::Refusal;

const CORE_MODULE_PREAMBLE: &[u8] = b"\0asm\x01\0\0\0";

/// Returns any other bytes as they are. A module with no such bindings has no way to take a request, and is refused.
pub(super) fn as_component(bytes: &[u8]) -> Result<Cow<'_, [u8]>, Refusal> {
    if !bytes.starts_with(CORE_MODULE_PREAMBLE) {
        return Ok(bytes.into());
    }
    let describes_a_world = |section: &super::sections::Section<'_>| {
        let name = wasmparser::BinaryReader::new(section.data, 0).read_string();
        section.id == 0 && name.is_ok_and(|name| name.starts_with("component-type"))
    };
    if !sections(bytes).unwrap_or_default().iter().any(describes_a_world) {
        return Err(Refusal::CoreModule);
    }
    #[cfg(feature = "languages")]
    return componentize(bytes).map(Into::into).map_err(Refusal::Invalid);
    #[cfg(not(feature = "languages"))]
    Err(Refusal::CoreModule)
}

/// Wraps a module that describes its world, with the adapter that provides preview 1 on top of WASI 0.2.
#[cfg(feature = "languages")]
pub(crate) fn componentize(module: &[u8]) -> Result<Vec<u8>, String> {
    use wasi_preview1_component_adapter_provider::{
        WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME as NAME,
        WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER as ADAPTER,
    };
    let encode = || {
        wit_component::ComponentEncoder::default().module(module)?.adapter(NAME, ADAPTER)?.encode()
    };
    // The crate asserts some of what it expects of a module.
    match std::panic::catch_unwind(encode) {
        Ok(outcome) => outcome.map_err(|error| error.root_cause().to_string()),
        Err(_) => Err("its bindings do not match its code".into()),
    }
}
