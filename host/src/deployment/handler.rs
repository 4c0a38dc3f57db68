//! How a program describes a handler: its first component, its limits and its grants.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;

use crate::guest::capabilities::{Dir, Grants};
use crate::guest::sandbox::Policy;
use crate::store::database::Access;
use crate::supply::toolchain::BuildCommand;
#[cfg(feature = "languages")]
use crate::supply::toolchain::{Language, Script};
use crate::{Build, Error, Isolation, Jobs, RecordMode, build_crate};

/// Where a handler's first version comes from, and the limits and grants of all its versions.
///
/// ```
/// use std::time::Duration;
/// use wrack::{Handler, Isolation};
///
/// let blog = Handler::from_file("blog.wasm")
///     .isolation(Isolation::Reuse)
///     .timeout(Duration::from_secs(2))
///     .env("LANG", "en")
///     .dir("/posts", "content/posts");
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Handler {
    pub(crate) source: Option<Source>,
    pub(crate) policy: Policy,
    pub(crate) grants: Grants,
    pub(crate) max_result: usize,
    pub(super) max_concurrency: usize,
    max_queue: Option<usize>,
    pub(super) health_path: Option<String>,
    pub(crate) record: Option<RecordMode>,
}

/// Where a handler's first version comes from.
#[derive(Clone)]
pub(crate) enum Source {
    File(PathBuf),
    Crate(PathBuf),
    Command(BuildCommand),
    #[cfg(feature = "languages")]
    Script(Script),
    #[cfg(feature = "oci")]
    Oci(String),
    Bytes(Bytes),
}

impl Handler {
    /// A handler with no component yet. It answers 503 until something is deployed to it.
    pub fn new() -> Self {
        Self {
            source: None,
            policy: Policy::default(),
            grants: Grants::default(),
            max_result: 16 << 20,
            max_concurrency: 256,
            max_queue: None,
            health_path: None,
            record: None,
        }
    }

    /// Starts from a component file, which [`HostBuilder::watch`](crate::HostBuilder::watch) follows.
    pub fn from_file(path: impl Into<PathBuf>) -> Self {
        Self { source: Some(Source::File(path.into())), ..Self::new() }
    }

    /// Starts from the component that [`build_crate`](crate::build_crate) makes of a folder.
    pub fn from_crate(path: impl Into<PathBuf>) -> Self {
        Self { source: Some(Source::Crate(path.into())), ..Self::new() }
    }

    /// Starts from the file `component`, which a shell command makes when it is run in `folder`.
    ///
    /// A host runs it if the file is missing, or older than any file in or below the `watch` paths.
    /// All of the paths are relative to `folder`.
    pub fn from_command(
        command: impl Into<String>,
        folder: impl Into<PathBuf>,
        component: impl AsRef<Path>,
        watch: impl IntoIterator<Item: AsRef<Path>>,
    ) -> Self {
        let folder = folder.into();
        let component = folder.join(component);
        let watch = watch.into_iter().map(|path| folder.join(path)).collect();
        let build = BuildCommand { command: command.into(), folder, component, watch };
        Self { source: Some(Source::Command(build)), ..Self::new() }
    }

    /// Starts from a Rack app, given its `config.ru`. The folder of that file is the app.
    ///
    /// A host builds it if any of its files has changed since the last build, which is kept in the folder's `.wrack`.
    #[cfg(feature = "languages")]
    pub fn from_rack(rackup: impl AsRef<Path>) -> Self {
        let rackup = rackup.as_ref();
        let entry = rackup.file_name().unwrap_or_default().to_string_lossy();
        Self::from_script(Language::Ruby, rackup.with_file_name(""), entry.into())
    }

    /// Starts from the WSGI or ASGI app in `folder` that `app` names, as `module:app`. It is built as
    /// [a Rack app](Self::from_rack) is.
    #[cfg(feature = "languages")]
    pub fn from_python(folder: impl Into<PathBuf>, app: impl Into<String>) -> Self {
        Self::from_script(Language::Python, folder.into(), app.into())
    }

    /// Starts from the JavaScript or TypeScript module in `folder` whose default export has a `fetch`. It is built as
    /// [a Rack app](Self::from_rack) is.
    #[cfg(feature = "languages")]
    pub fn from_javascript(folder: impl Into<PathBuf>, module: impl AsRef<Path>) -> Self {
        Self::from_script(
            Language::JavaScript,
            folder.into(),
            module.as_ref().to_string_lossy().into(),
        )
    }

    #[cfg(feature = "languages")]
    fn from_script(language: Language, folder: PathBuf, entry: String) -> Self {
        let folder = if folder.as_os_str().is_empty() { ".".into() } else { folder };
        let script = Script { language, folder, entry, dirs: Default::default() };
        Self { source: Some(Source::Script(script)), ..Self::new() }
    }

    /// Starts from a component in a registry, which is [pulled](crate::pull) at each start and reload. One that is
    /// pinned by its digest is pulled only once.
    #[cfg(feature = "oci")]
    pub fn from_oci(reference: impl Into<String>) -> Self {
        Self { source: Some(Source::Oci(reference.into())), ..Self::new() }
    }

    /// Starts from a component in memory.
    pub fn from_bytes(component: impl Into<Bytes>) -> Self {
        Self { source: Some(Source::Bytes(component.into())), ..Self::new() }
    }

    /// Chooses how long an instance lives. The default is [`Isolation::Request`].
    pub fn isolation(mut self, isolation: Isolation) -> Self {
        self.policy.isolation = isolation;
        self
    }

    /// Limits all of an instance's memories and tables together. The default is 128 MiB.
    pub fn memory(mut self, bytes: usize) -> Self {
        self.policy.memory = bytes;
        self
    }

    /// Limits the time to queue, compute and wait, after which the client gets 504. For a handler
    /// that streams, it starts again whenever a piece of either body moves. The default is 30 seconds.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.policy.timeout = timeout;
        self
    }

    /// Limits how many requests run at once, across versions. The default is 256.
    pub fn max_concurrency(mut self, requests: usize) -> Self {
        self.max_concurrency = requests;
        self
    }

    /// Limits how many more requests wait for a turn; the rest get 503. The default is four times
    /// [`max_concurrency`](Self::max_concurrency), and at least 32.
    pub fn max_queue(mut self, requests: usize) -> Self {
        self.max_queue = Some(requests);
        self
    }

    /// Limits a request's body; a larger one gets 413. The default is 16 MiB.
    pub fn max_body(mut self, bytes: usize) -> Self {
        self.policy.max_body = bytes;
        self
    }

    /// Limits a response's headers and body; a larger one becomes 500. The default is 64 MiB.
    pub fn max_response(mut self, bytes: usize) -> Self {
        self.policy.max_response = bytes;
        self
    }

    /// Limits the result of one SQL statement. The default is 16 MiB.
    pub fn max_result(mut self, bytes: usize) -> Self {
        self.max_result = bytes;
        self
    }

    /// Limits the bytes of keys and values in each key-value store that it writes to. A write that
    /// would take one past this fails. By default there is no limit.
    pub fn max_kv(mut self, bytes: usize) -> Self {
        self.grants.max_kv = Some(bytes);
        self
    }

    /// Limits how much of one request's stdout and stderr is logged. The default is 64 KiB.
    pub fn max_log(mut self, bytes: usize) -> Self {
        self.policy.max_log = bytes;
        self
    }

    /// Retires a reused instance after this many requests. The default is 10,000.
    pub fn reuse_requests(mut self, requests: usize) -> Self {
        self.policy.reuse_requests = requests;
        self
    }

    /// Retires a reused instance that has been idle this long. The default is 30 seconds.
    pub fn reuse_idle(mut self, idle: Duration) -> Self {
        self.policy.reuse_idle = idle;
        self
    }

    /// Makes each new version answer a GET of this path with 2xx before it gets traffic.
    ///
    /// The path is the handler's own, without its mount.
    pub fn health_path(mut self, path: impl Into<String>) -> Self {
        self.health_path = Some(path.into());
        self
    }

    /// Chooses which requests are [recorded](crate::Recording), so that they can be run again. By default none is.
    ///
    /// A recording holds the request's cookies and body, and the handler's variables.
    pub fn record(mut self, mode: RecordMode) -> Self {
        self.record = Some(mode);
        self
    }

    /// Grants an environment variable. A guest sees none of the host's own.
    pub fn env(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.grants.env.insert(name.into(), value.into());
        self
    }

    /// Grants reading the folder `path`, which the guest sees as `name`.
    pub fn dir(self, name: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        self.grant_dir(name.into(), Dir { path: path.into(), writable: false })
    }

    /// Grants reading and writing the folder `path`, which the guest sees as `name`.
    pub fn writable_dir(self, name: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        self.grant_dir(name.into(), Dir { path: path.into(), writable: true })
    }

    /// Grants HTTP requests to an origin, such as `https://api.example.com`.
    ///
    /// The host may be `*` or `*.example.com`, which reach only public addresses, and the port `*`.
    pub fn allow_host(mut self, origin: impl Into<String>) -> Self {
        self.grants.allow_hosts.push(origin.into());
        self
    }

    /// Grants SQL on one of the host's [databases](crate::HostBuilder::database).
    pub fn database(mut self, name: impl Into<String>) -> Self {
        self.grants.databases.insert(name.into(), Access::Write);
        self
    }

    /// Grants queries on a database, and no changes to it.
    pub fn read_only_database(mut self, name: impl Into<String>) -> Self {
        self.grants.databases.insert(name.into(), Access::Read);
        self
    }

    /// Grants a key-value store of the handler's own.
    pub fn kv(mut self, granted: bool) -> Self {
        self.grants.kv = granted;
        self
    }

    /// Grants the key-value store `name`, which every handler with this grant shares.
    pub fn shared_kv(mut self, name: impl Into<String>) -> Self {
        self.grants.shared_kv.insert(name.into());
        self
    }

    /// Grants the visitor's [session](crate::middleware::Session).
    pub fn session(mut self, granted: bool) -> Self {
        self.grants.session = granted;
        self
    }

    /// Grants reading everyone's sessions, and putting flash messages into them.
    pub fn active_sessions(mut self, granted: bool) -> Self {
        self.grants.active_sessions = granted;
        self
    }

    /// Grants publishing to a channel, and subscribing clients to it. A name that ends in `*`
    /// covers every channel that starts with the rest.
    pub fn channel(mut self, name: impl Into<String>) -> Self {
        self.grants.channels.insert(name.into());
        self
    }

    /// Grants calling one of the host's [functions](crate::HostBuilder::function).
    pub fn function(mut self, name: impl Into<String>) -> Self {
        self.grants.functions.insert(name.into());
        self
    }

    /// Grants calling another handler, at `http://NAME.wrack.internal`. The request passes no socket, no route
    /// and no middleware.
    pub fn call(mut self, handler: impl Into<String>) -> Self {
        self.grants.calls.insert(handler.into());
        self
    }

    /// Grants a queue of jobs: requests to the handler itself, which the host stores and sends later.
    pub fn jobs(mut self, jobs: Jobs) -> Self {
        self.grants.jobs = Some(jobs);
        self
    }

    fn grant_dir(mut self, name: String, dir: Dir) -> Self {
        #[cfg(feature = "languages")]
        if let Some(Source::Script(script)) = &mut self.source {
            script.dirs.insert(name.clone(), dir.path.clone());
        }
        self.grants.dirs.insert(name, dir);
        self
    }

    pub(super) fn queue_length(&self) -> usize {
        self.max_queue.unwrap_or_else(|| self.max_concurrency.saturating_mul(4).max(32))
    }

    /// Finds settings under which no request could succeed.
    pub(crate) fn check(&self) -> Result<(), String> {
        #[cfg(feature = "oci")]
        if let Some(Source::Oci(reference)) = &self.source {
            crate::supply::oci::Reference::parse(reference)?;
        }
        if let Some(path) = &self.health_path
            && !(path.starts_with('/') && path.parse::<http::Uri>().is_ok())
        {
            return Err(format!("`health_path` must be a path such as /health, not `{path}`"));
        }
        let zeros = [
            ("memory", self.policy.memory == 0),
            ("timeout", self.policy.timeout.is_zero()),
            ("max_concurrency", self.max_concurrency == 0),
            ("reuse_requests", self.policy.reuse_requests == 0),
            ("reuse_idle", self.policy.reuse_idle.is_zero()),
        ];
        match zeros.into_iter().find(|&(_, is_zero)| is_zero) {
            Some((setting, _)) => Err(format!("`{setting}` must be more than zero")),
            None => self.grants.check(),
        }
    }
}

impl Default for Handler {
    fn default() -> Self {
        Self::new()
    }
}

impl Source {
    /// Builds it, if it is a crate, or is built in another way and outdated. Returns its component's file, if it has one.
    pub(crate) async fn build(&self) -> Result<Option<PathBuf>, Error> {
        Ok(Some(match self {
            Self::File(path) => path.clone(),
            Self::Crate(path) => build_crate(path).await?,
            Self::Command(recipe) if recipe.is_outdated() => Build::of_recipe(recipe).run().await?,
            Self::Command(recipe) => recipe.component.clone(),
            #[cfg(feature = "languages")]
            Self::Script(script) => script.component().await?,
            _ => return Ok(None),
        }))
    }

    /// Its `oci://` reference if it has one, and whether that names a digest.
    pub(crate) fn reference(&self) -> Option<(&str, bool)> {
        #[cfg(feature = "oci")]
        if let Self::Oci(text) = self {
            let reference = crate::supply::oci::Reference::parse(text);
            return Some((text, reference.is_ok_and(|reference| reference.is_pinned())));
        }
        None
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => write!(f, "File({path:?})"),
            Self::Crate(path) => write!(f, "Crate({path:?})"),
            Self::Command(recipe) => recipe.fmt(f),
            #[cfg(feature = "languages")]
            Self::Script(script) => script.fmt(f),
            #[cfg(feature = "oci")]
            Self::Oci(reference) => write!(f, "Oci({reference:?})"),
            Self::Bytes(bytes) => write!(f, "Bytes({} long)", bytes.len()),
        }
    }
}

/// Allows only names that can stand unescaped in a URL, a file name and a log.
pub(crate) fn check_name(name: &str) -> Result<(), String> {
    let valid = name.len() <= 64
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.'));
    valid.then_some(()).ok_or_else(|| {
        "a name is up to 64 letters, digits, `-`, `_` and `.`, and starts with a letter or digit"
            .into()
    })
}
