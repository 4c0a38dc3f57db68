//! Spin's variables and `wasi:config`, which both read the handler's `env`.

use std::future::ready;

use wasmtime::component::{ComponentType, Linker, Lower};
use wasmtime::{Result, StoreContextMut};
use wasmtime_wasi::cli::WasiCliView;
use wasmtime_wasi::p2::bindings::cli::environment::Host;

use crate::guest::capabilities::CapabilityView;

/// The blocking one, and the async one.
pub(super) const SPIN: [&str; 2] =
    ["fermyon:spin/variables@2.0.0", "spin:variables/variables@3.0.0"];

pub(super) const WASI: &[&str] = &[
    "wasi:config/runtime@0.2.0-draft",
    "wasi:config/store@0.2.0-draft",
    "wasi:config/store@0.2.0-draft-2024-09-27",
    "wasi:config/store@0.2.0-rc.1",
];

#[derive(ComponentType, Lower)]
#[component(variant)]
#[allow(dead_code, reason = "the type must have every case")]
enum SpinError {
    #[component(name = "invalid-name")]
    InvalidName(String),
    #[component(name = "undefined")]
    Undefined(String),
    #[component(name = "provider")]
    Provider(String),
    #[component(name = "other")]
    Other(String),
}

#[derive(ComponentType, Lower)]
#[component(variant)]
#[allow(dead_code, reason = "the type must have every case")]
enum WasiError {
    #[component(name = "upstream")]
    Upstream(String),
    #[component(name = "io")]
    Io(String),
}

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>, with_async: bool) -> Result<()> {
    for name in WASI {
        let mut interface = linker.instance(name)?;
        interface.func_wrap("get", |mut store: StoreContextMut<'_, T>, (name,): (String,)| {
            Ok((Ok::<_, WasiError>(get(store.data_mut(), &name)?),))
        })?;
        interface.func_wrap("get-all", |mut store: StoreContextMut<'_, T>, ()| {
            Ok((Ok::<_, WasiError>(store.data_mut().cli().get_environment()?),))
        })?;
    }
    linker
        .instance(SPIN[0])?
        .func_wrap("get", |mut store, (name,): (String,)| for_spin(store.data_mut(), &name))?;
    if with_async {
        linker.instance(SPIN[1])?.func_wrap_concurrent("get", |store, (name,): (String,)| {
            Box::pin(ready(store.with(|mut store| for_spin(store.data_mut(), &name))))
        })?;
    }
    Ok(())
}

fn for_spin(state: &mut impl CapabilityView, name: &str) -> Result<(Result<String, SpinError>,)> {
    let undefined = || SpinError::Undefined(format!("the handler has no variable `{name:.64}`"));
    Ok((get(state, name)?.ok_or_else(undefined),))
}

/// Spin's names are in lower case, and the environment's are usually in upper case, so that is tried second. It goes
/// through WASI, which in a replay has the recorded variables.
fn get(state: &mut impl CapabilityView, name: &str) -> Result<Option<String>> {
    let all = state.cli().get_environment()?;
    let find =
        |name: &str| all.iter().find(|(known, _)| known == name).map(|(_, value)| value.clone());
    Ok(find(name).or_else(|| find(&name.to_ascii_uppercase())))
}
