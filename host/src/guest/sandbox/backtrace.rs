//! Turns the frames of a trap into lines that start at the app's own code.

use wasmtime::{FrameInfo, WasmBacktrace};

use crate::error::printable::Printable;

/// How many frames the engine collects. Rust takes a dozen of them to get from a panic to its trap.
pub(super) const COLLECTED_FRAMES: usize = 40;
const SHOWN_FRAMES: usize = 20;

/// The guest chooses its names, so their length in the log needs a limit.
const MAX_NAME_CHARS: usize = 200;

/// How the names of functions start that are Rust's, the C library's or the SDK's.
const RUNTIME_NAMES: &[&str] = &[
    "std::",
    "core::",
    "alloc::",
    "wrack_sdk::",
    "wasip2::",
    "wit_bindgen::",
    "__",
    "_Exit",
    "abort",
    "rust_",
    "panic_abort::",
    "dlmalloc",
];

/// What the paths of their files have in them.
const RUNTIME_PATHS: &[&str] = &[
    "library/std/",
    "library/core/",
    "library/alloc/",
    "library/panic_abort/",
    "/rustc/",
    "wasi-libc",
    "libc-bottom-half/",
    "libc-top-half/",
    "wasisdk:",
    "wrack-sdk/src/",
    "guest-sdk/src/",
];

/// What the paths of the files of an app's dependencies have in them.
const DEPENDENCY_PATHS: &[&str] = &["/registry/src/", "/git/checkouts/", "vendor/"];

/// A function that was running. One frame of the engine's has several if calls were inlined.
struct Frame {
    name: String,
    file: Option<String>,
    line: Option<u32>,
}

impl Frame {
    fn is_runtime(&self) -> bool {
        let name = self.name.trim_start_matches(['<', '&']);
        match &self.file {
            Some(file) => RUNTIME_PATHS.iter().any(|part| file.contains(part)),
            None => name == "exit" || RUNTIME_NAMES.iter().any(|start| name.starts_with(start)),
        }
    }

    fn is_dependency(&self) -> bool {
        self.file
            .as_ref()
            .is_some_and(|file| DEPENDENCY_PATHS.iter().any(|part| file.contains(part)))
    }

    fn show(&self) -> String {
        let name = format!("{:.MAX_NAME_CHARS$}", self.name);
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        let place = self.file.as_ref().map(|file| format!(" at {file:.MAX_NAME_CHARS$}{line}"));
        Printable(name + &place.unwrap_or_default()).to_string()
    }
}

/// The functions that were running when the guest stopped, the innermost first.
pub(super) fn of(error: &wasmtime::Error) -> Vec<String> {
    let collected = error.downcast_ref().map(WasmBacktrace::frames).unwrap_or_default();
    let mut frames: Vec<_> = collected.iter().flat_map(expand).collect();
    if let Some(first) =
        frames.iter().position(|frame| !frame.is_runtime() && !frame.is_dependency())
    {
        frames.drain(..first);
        // Without lines, a function of the SDK's may be all that shows of app code that was inlined in it.
        frames.retain(|frame| frame.file.is_none() || !frame.is_runtime());
    }
    frames.iter().take(SHOWN_FRAMES).map(Frame::show).collect()
}

fn expand(frame: &FrameInfo) -> Vec<Frame> {
    let demangle = |name: &str| format!("{:#}", rustc_demangle::demangle(name));
    let name =
        frame.func_name().map_or_else(|| format!("function {}", frame.func_index()), demangle);
    let symbols = frame.symbols().iter().map(|symbol| Frame {
        name: symbol.name().map_or_else(|| name.clone(), demangle),
        file: symbol.file().map(Into::into),
        line: symbol.line(),
    });
    let mut frames: Vec<_> = symbols.collect();
    // Line tables have only short names. The last symbol is the function itself, whose full name is known.
    match frames.last_mut() {
        Some(outermost) if frame.func_name().is_some() => outermost.name = name,
        Some(_) => {}
        None => frames.push(Frame { name, file: None, line: None }),
    }
    frames
}
