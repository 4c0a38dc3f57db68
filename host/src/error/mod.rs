//! What can go wrong while a host is set up or changed.

pub(crate) mod nearest;
pub(crate) mod printable;
pub(crate) mod verification;

use std::io;
use std::path::{Path, PathBuf};

use self::printable::Printable;
use self::verification::Verification;

/// Any error from a body, a layer or a native service.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Why a host could not be set up or changed. Each displays as one line that includes its cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file or folder could not be read.
    #[error("cannot read {}: {cause}", Printable(path.display()))]
    #[non_exhaustive]
    Read {
        /// The file or folder.
        path: PathBuf,
        /// What the operating system said.
        cause: io::Error,
    },

    /// A component failed a check, so it was not put live.
    #[error("refused {} for handler `{handler}`: {}", Printable(origin), Printable(reason))]
    #[non_exhaustive]
    Refused {
        /// The handler that it was meant for.
        handler: String,
        /// The file that it came from, or a description of the bytes.
        origin: String,
        /// The check that it failed.
        reason: Refusal,
    },

    /// No handler has this name.
    #[error("there is no handler named `{}`", Printable(name))]
    #[non_exhaustive]
    UnknownHandler {
        /// The name that was asked for.
        name: String,
    },

    /// A handler's name, limits or grants are not usable.
    #[error("handler `{}`: {}", Printable(name), Printable(problem))]
    #[non_exhaustive]
    Handler {
        /// The handler's name.
        name: String,
        /// What is wrong with it.
        problem: String,
    },

    /// A deploy, promotion or rollback makes no sense in the present state of a handler or an app.
    #[error("cannot change {kind} `{name}`: {}", Printable(problem))]
    #[non_exhaustive]
    Conflict {
        /// `handler`, `app` or `job`.
        kind: &'static str,
        /// Its name.
        name: String,
        /// What stands in the way.
        problem: String,
    },

    /// The state store could not be opened, read or written.
    #[error("cannot use {}: {}", Printable(store), Printable(problem))]
    #[non_exhaustive]
    State {
        /// A description of the store, with its folder or its URL without the password.
        store: String,
        /// What went wrong.
        problem: String,
    },

    /// A route is malformed, leads nowhere, or ties with another.
    #[error("route `{}`: {}", Printable(path), Printable(problem))]
    #[non_exhaustive]
    Route {
        /// Its place among the routes, from zero, in the order they were added.
        index: usize,
        /// Its path, as written.
        path: String,
        /// What is wrong with it.
        problem: String,
    },

    /// A middleware's options are not usable.
    #[error("middleware `{}`: {}", Printable(name), Printable(problem))]
    #[non_exhaustive]
    Middleware {
        /// Its place among the middleware, from zero, in the order they were added.
        index: usize,
        /// Its name.
        name: String,
        /// What is wrong with it.
        problem: String,
    },

    /// A database is described wrongly, cannot be reached, or refused a task.
    #[error("database `{}`: {}", Printable(database), Printable(problem))]
    #[non_exhaustive]
    Database {
        /// Its name, or its URL without the password.
        database: String,
        /// What went wrong.
        problem: String,
    },

    /// A migration or a file of seeds is misnamed, or failed. Nothing of it is in the database.
    #[error(
        "{}{}: {}",
        Printable(path.display()),
        line.map(|line| format!(":{line}")).unwrap_or_default(),
        Printable(problem)
    )]
    #[non_exhaustive]
    Script {
        /// The file.
        path: PathBuf,
        /// The line on which the statement at fault starts, if one is at fault.
        line: Option<usize>,
        /// What went wrong.
        problem: String,
    },

    /// A schedule is described wrongly, or cannot run now.
    #[error("schedule `{}`: {}", Printable(name), Printable(problem))]
    #[non_exhaustive]
    Schedule {
        /// Its name.
        name: String,
        /// What is wrong.
        problem: String,
    },

    /// A message cannot be published.
    #[error("cannot publish to `{}`: {}", Printable(channel), Printable(problem))]
    #[non_exhaustive]
    Publish {
        /// The channel.
        channel: String,
        /// What is wrong.
        problem: String,
    },

    /// The settings for traces are not usable.
    #[error("telemetry: {}", Printable(problem))]
    #[non_exhaustive]
    Telemetry {
        /// What is wrong with them.
        problem: String,
    },

    /// A component could not be fetched from a registry, or is not what its digest says.
    #[error("cannot pull {}: {}", Printable(reference), Printable(problem))]
    #[non_exhaustive]
    Pull {
        /// The `oci://` reference.
        reference: String,
        /// What went wrong.
        problem: String,
    },

    /// The server's certificate or key is not usable.
    #[error("cannot use the TLS certificate: {}", Printable(problem))]
    #[non_exhaustive]
    Certificate {
        /// What is wrong, and with which file.
        problem: String,
    },

    /// A trusted proxy is not an address or a range of them.
    #[error(
        "the trusted proxy `{}` is neither like 10.0.0.1 nor like 10.0.0.0/8",
        Printable(address)
    )]
    #[non_exhaustive]
    Proxy {
        /// The address, as written.
        address: String,
    },

    /// A log file could not be opened.
    #[error("cannot write the log {}: {cause}", Printable(path.display()))]
    #[non_exhaustive]
    Log {
        /// The file.
        path: PathBuf,
        /// What the operating system said.
        cause: io::Error,
    },

    /// A manifest, or the `.env` file beside it, is not valid.
    #[error("{}:{line}: {}", Printable(path.display()), Printable(problem))]
    #[non_exhaustive]
    Manifest {
        /// The file.
        path: PathBuf,
        /// The line, from one.
        line: usize,
        /// What is wrong there.
        problem: String,
    },

    /// A component could not be built.
    #[error("cannot build {}: {problem}", Printable(path.display()))]
    #[non_exhaustive]
    Build {
        /// The folder that it is built in.
        path: PathBuf,
        /// What went wrong.
        problem: String,
        /// What the build printed, which has also gone to stderr.
        output: String,
    },

    /// The server could not listen.
    #[error("cannot listen on {}: {cause}{}", Printable(address), listen_advice(cause))]
    #[non_exhaustive]
    Listen {
        /// The address, as given.
        address: String,
        /// What the operating system said.
        cause: io::Error,
    },

    /// The WebAssembly engine could not start.
    #[error("cannot start the WebAssembly engine: {problem}")]
    #[non_exhaustive]
    Engine {
        /// What went wrong.
        problem: String,
    },

    /// No key-value store has this name.
    #[error("there is no key-value store named `{}`{}", Printable(name), Printable(advice))]
    #[non_exhaustive]
    UnknownStore {
        /// The name that was asked for.
        name: String,
        /// The end of the message, which points to the names that exist.
        advice: String,
    },

    /// A key or a value does not suit a key-value store.
    #[error("store `{}`: {}", Printable(name), Printable(problem))]
    #[non_exhaustive]
    Store {
        /// The store's name.
        name: String,
        /// What is wrong.
        problem: String,
    },

    /// The host takes no app of this name.
    #[error(
        "there is no app named `{0}`; add `[apps.{0}]` to the host's manifest",
        Printable(name)
    )]
    #[non_exhaustive]
    UnknownApp {
        /// The name that was asked for.
        name: String,
    },

    /// An app is described wrongly, or a version of it failed a check.
    #[error("app `{}`: {}", Printable(name), Printable(problem))]
    #[non_exhaustive]
    App {
        /// The app's name.
        name: String,
        /// What is wrong.
        problem: String,
    },

    /// A bundle is cut short, altered or over a limit, or a folder cannot be made into one.
    #[error("the bundle is not usable: {}", Printable(problem))]
    #[non_exhaustive]
    Bundle {
        /// What is wrong.
        problem: String,
    },

    /// A recording is damaged or from a newer format, or cannot be replayed here.
    #[error("the recording is not usable: {}", Printable(problem))]
    #[non_exhaustive]
    Recording {
        /// What is wrong.
        problem: String,
    },

    /// No recording of a request is kept.
    #[error("there is no recording of the request `{}`; {advice}", Printable(id))]
    #[non_exhaustive]
    UnknownRecording {
        /// The request's id, as it was asked for.
        id: String,
        /// Why that may be.
        advice: &'static str,
    },

    /// A version did not pass the [replay of recorded requests](crate::Deploy::verify), so it was not deployed.
    #[error("refused the new version of `{name}`: {problem}")]
    #[non_exhaustive]
    Unverified {
        /// The handler or the app.
        name: String,
        /// Why it did not pass.
        problem: String,
        /// How its answers compared with the recorded ones.
        verification: Box<Verification>,
    },

    /// A bundle could not be sent to a registry.
    #[error("cannot push {}: {}", Printable(reference), Printable(problem))]
    #[non_exhaustive]
    Push {
        /// The `oci://` reference.
        reference: String,
        /// What went wrong.
        problem: String,
    },

    /// A change failed after it had applied migrations, which are never undone.
    #[error("{cause}; these migrations stay applied: {}", Printable(migrations.join(", ")))]
    #[non_exhaustive]
    AfterMigrating {
        /// Why it failed.
        cause: Box<Error>,
        /// Each migration, with its database.
        migrations: Vec<String>,
    },

    /// A process could not take another's place.
    #[error("cannot replace the running host: {}", Printable(problem))]
    #[non_exhaustive]
    Handover {
        /// What went wrong.
        problem: String,
    },

    /// No job has this id.
    #[error(
        "there is no job `{}`; one that has succeeded or been dropped is not kept",
        Printable(id)
    )]
    #[non_exhaustive]
    UnknownJob {
        /// The id, as it was asked for.
        id: String,
    },
}

impl Error {
    pub(crate) fn bundle(problem: impl std::fmt::Display) -> Self {
        Self::Bundle { problem: problem.to_string() }
    }

    pub(crate) fn reading(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Read { path: path.into(), cause }
    }
}

fn listen_advice(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::AddrInUse => "; stop the program that uses it, or choose another port",
        io::ErrorKind::InvalidInput => "; write it as HOST:PORT, such as 127.0.0.1:9292",
        _ => "",
    }
}

/// The check that a component failed, and what to do about it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The bytes are not WebAssembly at all.
    #[error(
        "it is not WebAssembly; use the .wasm file that `wrack build` or your language's \
         component tool writes"
    )]
    NotWasm,

    /// The bytes are a core module, which has no typed interface.
    #[error(
        "it is a core module, not a component, and WASI preview 1 has no way to take a request; write \
         its handler with `wrack_sdk` or another `wasi:http` library, and build it for wasm32-wasip2, as \
         `wrack build` does"
    )]
    CoreModule,

    /// The component is damaged, or needs something that the engine lacks.
    #[error("it does not compile ({0}); if it is damaged or cut short, build or copy it again")]
    Invalid(String),

    /// The component exports no interface that a host can call.
    #[error(
        "it does not export `wrack:http/handler@0.1.0`, nor a `wasi:http` handler; in Rust, name \
         your function in `wrack_sdk::handler!`, and elsewhere build against what `wrack wit` writes"
    )]
    MissingExport,

    /// The component exports a `call` of another type.
    #[error("its `call` has the wrong type ({0}); build it again against what `wrack wit` writes")]
    WrongSignature(String),

    /// The component imports something that the host does not provide. Several names are joined by `` `, ` ``.
    #[error(
        "it imports `{0}`, which this host does not provide in that form; remove the import, or \
         compose the component with one that exports it"
    )]
    UnknownImport(String),

    /// The component imports one of Wrack's capabilities, and its handler has no grant for it.
    #[error("it imports `{interface}`, which is not granted; add `{grant}` to the handler")]
    #[non_exhaustive]
    NotGranted {
        /// The import.
        interface: String,
        /// A line of the manifest that would grant it.
        grant: String,
    },

    /// A trial instance trapped, hung or needed too much memory.
    #[error("it does not start: {0}")]
    DoesNotStart(String),

    /// A trial instance did not answer the handler's `health_path` with 2xx.
    #[error("it fails its health check ({0})")]
    Unhealthy(String),
}
