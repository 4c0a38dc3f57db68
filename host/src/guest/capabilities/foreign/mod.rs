//! The interfaces of Spin and wasmCloud, on top of Wrack's own stores, variables, log and databases.
//!
//! Each call becomes calls of Wrack's own functions, so grants, shadows and recordings treat the two alike. As with
//! WASI, these link whatever the grants are, since some toolchains import all of them.

#[macro_use]
mod guest;

mod bucket;
mod connection;
mod logging;
mod spin_key_value;
mod spin_sqlite;
mod variables;
mod wasi_keyvalue;

use wasmtime::component::Linker;

use super::CapabilityView;

/// The name of each, with its version.
pub(crate) fn interfaces() -> impl Iterator<Item = &'static str> {
    let lists = [
        logging::INTERFACES,
        &spin_key_value::INTERFACES,
        &spin_sqlite::INTERFACES,
        &variables::SPIN,
        variables::WASI,
        wasi_keyvalue::INTERFACES.as_flattened(),
    ];
    lists.into_iter().flatten().copied()
}

/// Whether an import is of an interface with async functions.
pub(crate) fn is_async(import: &str) -> bool {
    [spin_key_value::INTERFACES[1], spin_sqlite::INTERFACES[1], variables::SPIN[1]]
        .contains(&import)
}

pub(super) fn link<T: CapabilityView>(
    linker: &mut Linker<T>,
    with_async: bool,
) -> wasmtime::Result<()> {
    logging::link(linker)?;
    spin_key_value::link(linker, with_async)?;
    spin_sqlite::link(linker, with_async)?;
    variables::link(linker, with_async)?;
    wasi_keyvalue::link(linker)
}
