//! Says in words why a guest stopped.

use std::fmt;

use bytesize::ByteSize;
use wasmtime::{FrameInfo, WasmBacktrace};
use wasmtime_wasi::I32Exit;

use crate::error::printable::Printable;
use crate::http::failure::Failure;

/// The guest chooses its function names, so their length in the log needs a limit.
const MAX_NAME_CHARS: usize = 200;

/// The error that stopped a guest, which displays as an explanation for the log.
pub(super) struct Trap<'a> {
    pub(super) error: &'a wasmtime::Error,
    /// The memory limit, if the guest ran into it.
    pub(super) exhausted_memory: Option<usize>,
}

impl fmt::Display for Trap<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(limit) = self.exhausted_memory {
            let limit = ByteSize(limit as u64);
            write!(f, "the guest needs more than its {limit} of memory (`memory`)")
        } else if let Some(I32Exit(code)) = self.error.downcast_ref() {
            write!(f, "the guest exited with code {code}")
        } else if let Some(wasmtime::Trap::StackOverflow) = self.error.downcast_ref() {
            write!(f, "the guest overflowed its stack (`stack`)")
        } else {
            write!(f, "the guest trapped: {}", Printable(self.error.root_cause()))
        }
    }
}

impl From<Trap<'_>> for Failure {
    fn from(trap: Trap<'_>) -> Self {
        let frames = trap.error.downcast_ref().map(WasmBacktrace::frames).unwrap_or_default();
        Self::trap(trap.to_string(), &frames.iter().map(function_name).collect::<Vec<_>>())
    }
}

fn function_name(frame: &FrameInfo) -> String {
    let Some(name) = frame.func_name() else { return format!("function {}", frame.func_index()) };
    let name = format!("{:#}", rustc_demangle::demangle(name));
    Printable(format_args!("{name:.MAX_NAME_CHARS$}")).to_string()
}
