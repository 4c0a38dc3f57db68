//! What a guest can reach outside its own memory, and the grants that allow it.

#[macro_use]
mod interface;

mod active_sessions;
mod by_address;
mod capability;
mod channels;
mod csrf;
mod csrf_secret;
mod failure;
mod feed;
pub(crate) mod foreign;
mod functions;
mod grants;
mod host_function;
mod job_outbox;
mod job_settings;
mod jobs;
mod kv;
mod last_words;
mod log;
mod outbound;
mod output;
mod preopens;
mod regranting;
mod request;
mod request_body;
mod request_session;
mod resources;
mod response_body;
mod session;
mod sql;
mod streams;
mod symlinks;
mod time_and_chance;
mod uncommitted_jobs;
mod view;
mod wasi;

pub(crate) use capability::Capability;
pub(crate) use channels::send as publish;
pub(crate) use csrf_secret::CsrfSecret;
pub(crate) use feed::StreamingRequestBody;
pub(crate) use grants::{Dir, Grants};
pub(crate) use host_function::Function;
pub use job_settings::Jobs;
pub(crate) use last_words::LastWords;
pub(crate) use outbound::{Allowed, Caller, HeldByCallers, HttpClients};
pub(crate) use output::Output;
pub(crate) use request::{RequestResources, RequestScope};
pub(crate) use request_body::CAPABILITY as REQUEST_BODY;
pub(crate) use request_session::{CookieNotice, RequestSession, SessionSettings};
pub(crate) use resources::{GrantedResources, HostResources};
pub(crate) use response_body::CAPABILITY as RESPONSE_BODY;
pub(crate) use streams::{Head, HeadSender, RequestReader, ResponseWriter};
pub(crate) use view::CapabilityView;
pub(crate) use wasi::Wasi;
use wasmtime::component::Linker;

macro_rules! capabilities {
    ($($module:ident),+) => {
        const CAPABILITIES: &[&Capability] = &[$(&$module::CAPABILITY),+];

        fn link_own<T: CapabilityView>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
            $($module::link(linker)?;)+
            Ok(())
        }
    };
}

capabilities!(
    log,
    sql,
    kv,
    session,
    active_sessions,
    csrf,
    functions,
    channels,
    jobs,
    request_body,
    response_body
);

impl Capability {
    /// The capability that a component's import names, in any version.
    pub(crate) fn of(import: &str) -> Option<&'static Self> {
        CAPABILITIES.iter().copied().find(|known| known.is_named(import))
    }
}

/// Defines every interface that a guest may import.
///
/// All of WASI links whatever the grants are, because Python and JavaScript components import
/// sockets and HTTP even when they never use them. A use without a grant fails inside the guest.
pub(crate) fn link<T: CapabilityView>(
    linker: &mut Linker<T>,
    with_wasi_03: bool,
) -> wasmtime::Result<()> {
    if with_wasi_03 {
        wasmtime_wasi::p3::add_to_linker(linker)?;
        wasmtime_wasi_http::p3::add_to_linker(linker)?;
    }
    link_own(linker)?;
    foreign::link(linker, with_wasi_03)?;
    wasmtime_wasi::p2::add_to_linker_async(linker)?;
    wasmtime_wasi_http::p2::add_only_http_to_linker_async(linker)?;
    linker.allow_shadowing(true);
    preopens::link(linker, with_wasi_03)?;
    symlinks::link(linker, with_wasi_03)?;
    linker.allow_shadowing(false);
    Ok(())
}
