//! Says in words why a guest stopped.

use std::fmt;

use bytesize::ByteSize;
use wasmtime_wasi::I32Exit;

use super::backtrace;
use crate::error::printable::Printable;
use crate::http::failure::{Cause, Failure};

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

impl Trap<'_> {
    pub(super) fn into_failure(self, cause: Option<Cause>) -> Failure {
        let is_plain = self.exhausted_memory.is_none()
            && self.error.downcast_ref() == Some(&wasmtime::Trap::UnreachableCodeReached);
        // A panic always ends in the same instruction, which says nothing more.
        let summary = match cause {
            Some(Cause::Panic { .. }) if is_plain => "the guest trapped".into(),
            _ => self.to_string(),
        };
        Failure::trap(summary, backtrace::of(self.error)).explained_by(cause)
    }
}
