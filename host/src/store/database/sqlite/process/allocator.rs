//! SQLite's own allocator, behind a check of the running statement's [allowance].
//!
//! SQLite's own heap limit is not suitable. It applies to the whole process, so the statement that hits it
//! need not be the one that took the memory.

use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::OnceLock;

use rusqlite::ffi;

use super::allowance;

/// The functions of SQLite's default allocator.
struct Original {
    allocate: unsafe extern "C" fn(c_int) -> *mut c_void,
    reallocate: unsafe extern "C" fn(*mut c_void, c_int) -> *mut c_void,
    free: unsafe extern "C" fn(*mut c_void),
    size: unsafe extern "C" fn(*mut c_void) -> c_int,
}

static ORIGINAL: OnceLock<Original> = OnceLock::new();

/// Installs the checking allocator. Returns false if SQLite is already in use, since its allocator can then
/// no longer be changed.
pub(super) fn install() -> bool {
    // SAFETY: the struct is optional functions and a pointer, all of which may be zero.
    let mut methods: ffi::sqlite3_mem_methods = unsafe { std::mem::zeroed() };
    // SAFETY: this option takes a pointer to such a struct, and fills it.
    let outcome = unsafe { ffi::sqlite3_config(ffi::SQLITE_CONFIG_GETMALLOC, &raw mut methods) };
    let (ffi::SQLITE_OK, Some(allocate), Some(reallocate), Some(free), Some(size)) =
        (outcome, methods.xMalloc, methods.xRealloc, methods.xFree, methods.xSize)
    else {
        return false;
    };
    ORIGINAL.get_or_init(|| Original { allocate, reallocate, free, size });
    methods.xMalloc = Some(checked_allocate);
    methods.xRealloc = Some(checked_reallocate);
    methods.xFree = Some(counted_free);
    // SAFETY: SQLite copies the struct. The new functions hand out and take the same blocks as the
    // old, so it does not matter which of them a block came from.
    unsafe { ffi::sqlite3_config(ffi::SQLITE_CONFIG_MALLOC, &raw const methods) == ffi::SQLITE_OK }
}

fn original() -> &'static Original {
    ORIGINAL.get().expect("it is set before SQLite has these functions")
}

fn bytes(size: c_int) -> usize {
    size.try_into().unwrap_or(0)
}

unsafe extern "C" fn checked_allocate(size: c_int) -> *mut c_void {
    if !allowance::may_reallocate(|| 0, bytes(size)) {
        return ptr::null_mut();
    }
    // SAFETY: it is the call that SQLite has made.
    unsafe { (original().allocate)(size) }
}

unsafe extern "C" fn checked_reallocate(block: *mut c_void, size: c_int) -> *mut c_void {
    // SAFETY: SQLite passes a block that this allocator gave it.
    let old = || bytes(unsafe { (original().size)(block) });
    if !allowance::may_reallocate(old, bytes(size)) {
        return ptr::null_mut();
    }
    // SAFETY: it is the call that SQLite has made.
    unsafe { (original().reallocate)(block, size) }
}

unsafe extern "C" fn counted_free(block: *mut c_void) {
    // SAFETY: SQLite passes a block that this allocator gave it.
    allowance::may_reallocate(|| bytes(unsafe { (original().size)(block) }), 0);
    // SAFETY: it is the call that SQLite has made.
    unsafe { (original().free)(block) }
}
