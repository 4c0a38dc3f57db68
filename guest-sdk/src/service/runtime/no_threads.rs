//! The C library's thread functions, for a sandbox that has no threads.
//!
//! Tokio's pool for `spawn_blocking` refers to these even if it is never used. Debian's `wasi-libc` lacks them,
//! so a service that uses Tokio would not link with that toolchain. Newer ones have the same stubs in an
//! archive, from which the linker takes only what is still undefined.

#![allow(unsafe_code, reason = "each has its C signature, and touches none of its arguments")]

use std::ffi::{c_int, c_void};

/// WASI's `ENOTSUP`.
const UNSUPPORTED: c_int = 58;

type Pointer = *mut c_void;

macro_rules! stubs {
    ($(fn $name:ident($($argument:ty),*) = $result:expr;)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name($(_: $argument),*) -> c_int {
            $result
        }
    )*};
}

stubs! {
    fn pthread_attr_init(Pointer) = 0;
    fn pthread_attr_setstacksize(Pointer, usize) = 0;
    fn pthread_attr_destroy(Pointer) = 0;
    fn pthread_create(Pointer, Pointer, Pointer, Pointer) = UNSUPPORTED;
    fn pthread_detach(Pointer) = UNSUPPORTED;
    fn pthread_join(Pointer, Pointer) = UNSUPPORTED;
}
