//! What a call needs of its guest, in a form that borrows nothing, so that one function serves a blocking interface
//! and an async one.

use std::sync::Arc;

use parking_lot::Mutex;
use wasmtime::Result;
use wasmtime::component::{
    ComponentNamedList, Lift, LinkerInstance, Lower, Resource, ResourceTable, ResourceType,
};

use crate::guest::capabilities::output::{Level, Output};
use crate::guest::capabilities::wasi::MAX_RESOURCES;
use crate::guest::capabilities::{CapabilityView, GrantedResources, RequestResources};

/// Calls one of Wrack's own functions for a [`Guest`], as `taped!` does.
macro_rules! own {
    ($guest:expr, $function:path, ($($argument:ident),*) as $recorded:expr) => {{
        let resources = &mut *$guest.resources.lock().await;
        let scope = $crate::guest::capabilities::RequestScope { granted: (*$guest.granted).as_ref(), resources };
        taped!(scope, $function, ($($argument),*) as $recorded)
    }};
}

pub(super) struct Guest {
    pub(super) granted: Arc<dyn AsRef<GrantedResources> + Send + Sync>,
    pub(super) resources: Arc<tokio::sync::Mutex<RequestResources>>,
    handles: Arc<Mutex<ResourceTable>>,
    output: Output,
}

impl Guest {
    pub(super) fn of(state: &mut impl CapabilityView) -> Self {
        let wasi = state.wasi();
        let handles = wasi.foreign_handles.get_or_insert_with(|| {
            let mut table = ResourceTable::new();
            table.set_max_capacity(MAX_RESOURCES);
            Arc::new(table.into())
        });
        let handles = Arc::clone(handles);
        let output = wasi.output.clone();
        Self {
            granted: state.granted(),
            resources: state.scope().resources.foreign(),
            handles,
            output,
        }
    }

    pub(super) fn give<R: Send + 'static>(&self, object: R) -> Result<Resource<R>> {
        Ok(self.handles.lock().push(object)?)
    }

    pub(super) fn look_up<R: Clone + 'static>(&self, handle: &Resource<R>) -> Result<R> {
        Ok(self.handles.lock().get(handle)?.clone())
    }

    pub(super) fn take<R: 'static>(&self, handle: Resource<R>) -> Result<R> {
        Ok(self.handles.lock().delete(handle)?)
    }

    /// How many handles of one type the guest holds.
    pub(super) fn count<R: 'static>(&self) -> usize {
        self.handles.lock().iter_mut().filter(|object| object.is::<R>()).count()
    }

    /// Logs why a call is refused, since these interfaces' errors have no room for it.
    pub(super) fn explain(&self, problem: &str) {
        // A trial may have no grants on purpose.
        if !(*self.granted).as_ref().is_shadow {
            self.output.record(Level::Warn, problem, &[]);
        }
    }
}

/// Defines the functions of one interface.
pub(super) struct Definer<'a, T: 'static> {
    pub(super) interface: LinkerInstance<'a, T>,
    /// Whether the functions that are defined next are `async` in WIT.
    pub(super) is_async: bool,
}

impl<T: CapabilityView> Definer<'_, T> {
    pub(super) fn resource<R: 'static>(&mut self, name: &str) -> Result<()> {
        self.interface.resource(name, ResourceType::host::<R>(), |mut store, index| {
            Guest::of(store.data_mut()).take(Resource::<R>::new_own(index)).map(drop)
        })
    }

    pub(super) fn function<Arguments, Answer, Call>(
        &mut self,
        name: &str,
        function: impl Fn(Guest, Arguments) -> Call + Send + Sync + 'static,
    ) -> Result<()>
    where
        Arguments: ComponentNamedList + Lift + 'static,
        (Answer,): ComponentNamedList + Lower + 'static,
        Call: Future<Output = Result<Answer>> + Send + 'static,
    {
        if self.is_async {
            self.interface.func_wrap_concurrent(name, move |store, arguments| {
                let call = function(store.with(|mut store| Guest::of(store.data_mut())), arguments);
                Box::pin(async { Ok((call.await?,)) })
            })
        } else {
            self.interface.func_wrap_async(name, move |mut store, arguments| {
                let call = function(Guest::of(store.data_mut()), arguments);
                Box::new(async { Ok((call.await?,)) })
            })
        }
    }
}
