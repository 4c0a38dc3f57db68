//! What a guest can reach outside its own memory, and the grants that allow it.

/// Defines an interface whose functions are async functions of this module, each of which takes
/// the guest's [`Reach`] and then the listed arguments.
macro_rules! interface {
    ($linker:ident, $interface:expr, { $($name:literal => $function:ident($($argument:ident),*),)+ }) => {{
        let mut interface = $linker.instance($interface)?;
        $(interface.func_wrap_async($name, |mut store, ($($argument,)*)| {
            Box::new(async move { Ok(($function(store.data_mut().reach(), $($argument),*).await,)) })
        })?;)+
        wasmtime::Result::<()>::Ok(())
    }};
}

mod active_sessions;
mod channels;
mod csrf;
mod failure;
mod feed;
mod functions;
mod grants;
mod kv;
mod log;
mod outbound;
mod output;
mod providers;
mod request_body;
mod response_body;
mod session;
mod sql;
mod visit;
mod wasi;

use std::sync::Arc;

pub(crate) use channels::send as publish;
pub(crate) use csrf::CsrfSecret;
pub(crate) use feed::Feed;
pub(crate) use functions::Function;
pub(crate) use grants::{Dir, Grants};
use http::Extensions;
pub(crate) use outbound::Outbound;
pub(crate) use output::Output;
pub(crate) use providers::{Provided, Providers};
pub(crate) use request_body::{CAPABILITY as REQUEST_BODY, Reading};
pub(crate) use response_body::{CAPABILITY as RESPONSE_BODY, Head, HeadSender, Writing};
pub(crate) use visit::{Notice, Terms, Visit};
pub(crate) use wasi::Wasi;
use wasmtime::component::Linker;
use wasmtime_wasi::WasiView;
use wasmtime_wasi_http::WasiHttpView;

use crate::observe::trace::Parent;
use crate::store::channels::Subscription;
use crate::store::database::Transaction;

/// One of Wrack's own interfaces.
pub(crate) struct Capability {
    pub(crate) interface: &'static str,
    /// The manifest line that grants it, or nothing if every handler has it.
    pub(crate) grant: Option<&'static str>,
    is_granted: fn(&Grants) -> bool,
}

macro_rules! capabilities {
    ($($module:ident),+) => {
        const CAPABILITIES: &[&Capability] = &[$(&$module::CAPABILITY),+];

        fn link_own<T: View>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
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
    request_body,
    response_body
);

impl Capability {
    /// The one that a component's import names, in any version.
    pub(crate) fn of(import: &str) -> Option<&'static Self> {
        CAPABILITIES.iter().copied().find(|known| known.is_named(import))
    }

    pub(crate) fn is_named(&self, import: &str) -> bool {
        self.interface.split('@').next() == import.split('@').next()
    }

    pub(crate) fn is_in(&self, grants: &Grants) -> bool {
        (self.is_granted)(grants)
    }
}

/// Defines every interface that a guest may import.
///
/// All of WASI links whatever the grants are, because Python and JavaScript components import
/// sockets and HTTP even when they never use them. A use without a grant fails inside the guest.
pub(crate) fn link<T: View>(linker: &mut Linker<T>, with_wasi_03: bool) -> wasmtime::Result<()> {
    if with_wasi_03 {
        wasmtime_wasi::p3::add_to_linker(linker)?;
        wasmtime_wasi_http::p3::add_to_linker(linker)?;
    }
    link_own(linker)?;
    wasmtime_wasi::p2::add_to_linker_async(linker)?;
    wasmtime_wasi_http::p2::add_only_http_to_linker_async(linker)
}

/// How the capabilities reach their state from an instance's.
pub(crate) trait View: WasiView + WasiHttpView + 'static {
    fn wasi(&mut self) -> &mut Wasi;

    fn reach(&mut self) -> Reach<'_>;
}

/// What a guest can reach during one request.
pub(crate) struct Reach<'a> {
    pub(crate) provided: &'a Provided,
    pub(crate) held: &'a mut Held,
}

/// What the host holds for one request. Dropping it gives everything back.
#[derive(Default)]
pub(crate) struct Held {
    transactions: sql::Transactions,
    visit: Option<Arc<Visit>>,
    csrf: Option<Arc<CsrfSecret>>,
    pub(crate) trace: Option<Parent>,
    pub(crate) streams: Option<Box<(Reading, Writing)>>,
    pub(crate) subscription: Option<Box<Subscription>>,
}

impl Held {
    /// Picks up what the middleware has left in a request's extensions.
    pub(crate) fn new(
        extensions: &Extensions,
        trace: Option<&Parent>,
        provided: &Provided,
    ) -> Self {
        let visit = extensions.get::<Arc<Visit>>();
        Self {
            visit: visit.map(|visit| match provided.is_shadow {
                true => visit.detached(),
                false => Arc::clone(visit),
            }),
            csrf: extensions.get().cloned(),
            trace: trace.cloned(),
            ..Self::default()
        }
    }

    pub(crate) fn has_open_transaction(&self) -> bool {
        self.transactions.values().any(Transaction::is_open)
    }
}
