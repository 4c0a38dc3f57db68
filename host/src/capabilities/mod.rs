//! What a guest can reach outside its own memory, and the grants that allow it.

mod log;
mod outbound;
mod output;
mod wasi;

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use wasmtime::component::Linker;
use wasmtime_wasi::WasiView;
use wasmtime_wasi_http::WasiHttpView;

pub(crate) use output::Output;
pub(crate) use wasi::Wasi;

/// How the capabilities reach their state from an instance's.
pub(crate) trait View: WasiView + WasiHttpView + 'static {
    fn wasi(&mut self) -> &mut Wasi;
}

/// Defines every interface that a guest may import.
///
/// All of WASI links whatever the grants are, because Python and JavaScript components import
/// sockets and HTTP even when they never use them. A use without a grant fails inside the guest.
pub(crate) fn link<T: View>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    log::link(linker)?;
    wasmtime_wasi::p2::add_to_linker_async(linker)?;
    wasmtime_wasi_http::p2::add_only_http_to_linker_async(linker)
}

/// What one handler has been allowed. The default is nothing.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Grants {
    pub(crate) env: BTreeMap<String, String>,
    /// Keyed by the path that the guest sees.
    pub(crate) dirs: BTreeMap<String, Dir>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Dir {
    pub(crate) path: PathBuf,
    pub(crate) writable: bool,
}

impl Grants {
    /// What is left when a guest may look at everything and change nothing.
    pub(crate) fn without_effects(&self) -> Self {
        // Taken apart, so that a new kind of grant cannot be forgotten here.
        let Self { env, mut dirs } = self.clone();
        dirs.values_mut().for_each(|dir| dir.writable = false);
        Self { env, dirs }
    }

    /// Finds a grant that could not be honoured, so that it fails at start and not in a request.
    pub(crate) fn check(&self) -> Result<(), String> {
        for (name, value) in &self.env {
            if name.is_empty() || name.contains(['=', '\0']) {
                return Err(format!("`{name}` cannot be the name of an environment variable"));
            }
            if value.contains('\0') {
                return Err(format!("the environment variable `{name}` contains a NUL character"));
            }
        }
        self.dirs.iter().try_for_each(|(name, Dir { path, .. })| match path.read_dir() {
            Ok(_) => Ok(()),
            Err(cause) => Err(format!(
                "cannot open the folder {} to grant as {name}: {cause}",
                path.display()
            )),
        })
    }
}

impl fmt::Debug for Grants {
    /// Leaves out the values of variables, which are often secrets.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Grants").field("env", &self.env.keys()).field("dirs", &self.dirs).finish()
    }
}
