//! Defines the functions of Wrack's own interfaces, so that each can be recorded and replayed.

use serde_json::Value;

use crate::diagnostics::recording::{Effect, HostFunction};

/// Calls `$function` with a [`RequestScope`](super::RequestScope) and the arguments, and notes that on the request's tape
/// as `$recorded`. In a replay the tape answers in its place.
macro_rules! taped {
    ($scope:expr, $function:path, ($($argument:ident),*) as $recorded:expr) => {{
        use $crate::diagnostics::recording::Turn;
        let scope = $scope;
        let arguments = ($($argument,)*);
        let turn = scope.resources.tape.as_ref().map(|tape| tape.begin($recorded, &arguments));
        match turn.unwrap_or(Turn::Make(None)) {
            Turn::Make(recording) => {
                let ($($argument,)*) = arguments;
                let answer = $function(scope, $($argument),*).await;
                if let Some(call) = recording {
                    call.answer(&answer);
                }
                answer
            }
            Turn::Answered(answer) => answer,
            Turn::Stop => wasmtime::bail!("its call has no recorded answer"),
        }
    }};
}

/// Defines an interface whose functions are async functions of the calling module. Each takes the guest's
/// [`RequestScope`](super::RequestScope) and then the listed arguments, and is followed by its
/// [`HostFunction`]. After a second `=>` may come a function that converts its result for the guest.
macro_rules! interface {
    ($linker:ident, $interface:expr, {
        $($name:literal => $function:ident($($argument:ident),*) as $recorded:expr $(=> $convert:expr)?,)+
    }) => {{
        let mut interface = $linker.instance($interface)?;
        $(interface.func_wrap_async($name, |mut store, ($($argument,)*)| {
            Box::new(async move {
                let answer = taped!(store.data_mut().scope(), $function, ($($argument),*) as $recorded);
                Ok((answer $(.map($convert))?,))
            })
        })?;)+
        wasmtime::Result::<()>::Ok(())
    }};
}

/// A function that only looks. `name` is what recordings call it, and so must never change.
pub(super) const fn read(name: &'static str) -> HostFunction {
    HostFunction { name, effect: |_: &Value| Effect::Read }
}

/// A function that changes something.
pub(super) const fn write(name: &'static str) -> HostFunction {
    HostFunction { name, effect: |_: &Value| Effect::Write }
}

/// A function that is neither: a shadow may call it, but its answer may not be the same twice.
pub(super) const fn other(name: &'static str) -> HostFunction {
    HostFunction { name, effect: |_: &Value| Effect::Other }
}
