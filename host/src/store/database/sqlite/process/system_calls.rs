//! Intercepts four of SQLite's system calls, for [locks] and for a statement's [allowance].

use std::collections::BTreeSet;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem::transmute;
use std::os::fd::BorrowedFd;

use parking_lot::Mutex;
use rusqlite::ffi;

use super::{allowance, locks};

/// The descriptors of write-ahead logs.
static LOGS: Mutex<BTreeSet<c_int>> = Mutex::new(BTreeSet::new());

pub(super) fn install() {
    // SAFETY: it takes a name, and starts SQLite if need be. What it returns is null or lives for good.
    let Some(unix) = (unsafe { ffi::sqlite3_vfs_find(c"unix".as_ptr()).as_mut() }) else { return };
    let (Some(get), Some(set)) = (unix.xGetSystemCall, unix.xSetSystemCall) else { return };
    // `close` is replaced first, so that no descriptor is registered and then closed unnoticed.
    for (name, function) in [
        (c"close", close as *const ()),
        (c"fcntl", fcntl as *const ()),
        (c"open", open as *const ()),
        (c"pwrite", pwrite as *const ()),
        (c"pwrite64", pwrite as *const ()),
    ] {
        // SAFETY: SQLite casts each back to the type of the call of that name, which it has.
        unsafe {
            if get(unix, name.as_ptr()).is_some() {
                let function = transmute::<*const (), unsafe extern "C" fn()>(function);
                set(unix, name.as_ptr(), Some(function));
            }
        }
    }
}

fn fail_with(error: c_int) -> c_int {
    // SAFETY: it is this thread's own `errno`.
    unsafe { *libc::__errno_location() = error };
    -1
}

unsafe extern "C" fn open(path: *const c_char, flags: c_int, mode: c_int) -> c_int {
    // SAFETY: it is the call that SQLite has made.
    let file = unsafe { libc::open64(path, flags, mode) };
    if file < 0 {
        return file;
    }
    // SAFETY: the path ends in NUL, as `open` needs it to.
    let name = unsafe { CStr::from_ptr(path) }.to_bytes().rsplit(|&byte| byte == b'/').next();
    let is_temporary = flags & libc::O_TMPFILE == libc::O_TMPFILE
        || name.is_some_and(|name| name.starts_with(b"etilqs_"));
    if is_temporary {
        allowance::opened_temporary(file);
    // SAFETY: it has just been opened, and nobody else has it yet.
    } else if let Err(cause) = locks::opened(unsafe { BorrowedFd::borrow_raw(file) }) {
        // SAFETY: the same.
        unsafe { libc::close(file) };
        return fail_with(cause.raw_os_error().unwrap_or(libc::EIO));
    }
    if name.is_some_and(|name| name.ends_with(b"-wal")) {
        LOGS.lock().insert(file);
    }
    file
}

unsafe extern "C" fn close(file: c_int) -> c_int {
    locks::closing(file);
    allowance::closed(file);
    LOGS.lock().remove(&file);
    // SAFETY: it is the call that SQLite has made.
    unsafe { libc::close(file) }
}

/// The real `fcntl` is variadic, which Rust cannot define. On Linux, a third argument that is a pointer or
/// an integer is passed the same way whether or not the function is variadic.
unsafe extern "C" fn fcntl(file: c_int, command: c_int, argument: *mut c_void) -> c_int {
    let on_holder = match command {
        libc::F_GETLK => Some(libc::F_OFD_GETLK),
        libc::F_SETLK => Some(libc::F_OFD_SETLK),
        libc::F_SETLKW => Some(libc::F_OFD_SETLKW),
        _ => None,
    };
    let Some((command, holder)) = on_holder.zip(locks::holder_of(file)) else {
        // SAFETY: it is the call that SQLite has made.
        return unsafe { libc::fcntl(file, command, argument) };
    };
    // SAFETY: the argument of these commands is a `flock` of the caller's. The new ones take the same,
    // but want its process id to be zero, which SQLite leaves unset.
    unsafe {
        (*argument.cast::<libc::flock>()).l_pid = 0;
        libc::fcntl(holder, command, argument)
    }
}

unsafe extern "C" fn pwrite(file: c_int, bytes: *const c_void, count: usize, offset: i64) -> isize {
    let start = offset.unsigned_abs();
    // SAFETY: SQLite keeps the file open while it writes to it.
    let descriptor = unsafe { BorrowedFd::borrow_raw(file) };
    let is_log = || LOGS.lock().contains(&file);
    if !allowance::may_write(descriptor, start..start + count as u64, is_log) {
        return fail_with(libc::ENOSPC) as isize;
    }
    // SAFETY: it is the call that SQLite has made.
    unsafe { libc::pwrite64(file, bytes, count, offset) }
}
