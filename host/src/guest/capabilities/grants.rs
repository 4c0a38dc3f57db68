//! The grants of one handler, as its configuration states them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::{fmt, fs, io};

use super::Jobs;
use super::outbound::Allowed;
use crate::store::database::Access;

/// What a handler may use outside its sandbox. The default grants nothing.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Grants {
    pub(crate) env: BTreeMap<String, String>,
    /// Keyed by the path that the guest sees.
    pub(crate) dirs: BTreeMap<String, Dir>,
    pub(crate) allow_hosts: Vec<String>,
    pub(crate) databases: BTreeMap<String, Access>,
    pub(crate) kv: bool,
    pub(crate) shared_kv: BTreeSet<String>,
    /// The size to which the handler may grow each of its key-value stores.
    pub(crate) max_kv: Option<usize>,
    pub(crate) session: bool,
    pub(crate) active_sessions: bool,
    pub(crate) channels: BTreeSet<String>,
    pub(crate) functions: BTreeSet<String>,
    /// The handlers that it may call.
    pub(crate) calls: BTreeSet<String>,
    pub(crate) jobs: Option<Jobs>,
}

/// A folder of the host's that a guest may open.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Dir {
    pub(crate) path: PathBuf,
    pub(crate) writable: bool,
}

impl Grants {
    /// A line for each grant, for people to compare. The values of variables are left out.
    pub(crate) fn list(&self) -> BTreeSet<String> {
        let named = |key: &str, name: &String| format!("{key} `{name}`");
        let mut lines = BTreeSet::new();
        lines.extend(self.env.keys().map(|name| named("the variable", name)));
        lines.extend(self.dirs.iter().map(|(name, dir)| {
            named(if dir.writable { "the writable folder" } else { "the folder" }, name)
        }));
        lines.extend(self.allow_hosts.iter().map(|origin| named("requests to", origin)));
        lines.extend(self.databases.iter().map(|(name, &access)| {
            named(
                if access == Access::Read { "reading the database" } else { "the database" },
                name,
            )
        }));
        lines.extend(self.shared_kv.iter().map(|name| named("the shared store", name)));
        lines.extend(self.channels.iter().map(|name| named("the channel", name)));
        lines.extend(self.functions.iter().map(|name| named("the function", name)));
        lines.extend(self.calls.iter().map(|name| named("calls to", name)));
        let flags = [
            ("kv", self.kv),
            ("session", self.session),
            ("active_sessions", self.active_sessions),
            ("jobs", self.jobs.is_some()),
        ];
        lines.extend(flags.iter().filter(|(_, is_set)| *is_set).map(|(key, _)| format!("`{key}`")));
        lines
    }

    /// Whether a request may use one of these databases, itself or through a handler that it calls.
    pub(crate) fn may_reach_any(&self, databases: &BTreeSet<String>) -> bool {
        databases.iter().any(|name| self.databases.contains_key(name) || !self.calls.is_empty())
    }

    /// Makes the writable folders that are missing.
    pub(crate) fn make_folders(&self) -> Result<(), String> {
        self.dirs.iter().filter(|(_, dir)| dir.writable).try_for_each(|(name, Dir { path, .. })| {
            fs::create_dir_all(path).map_err(|cause| {
                format!("cannot make the folder {} to grant as {name}: {cause}", path.display())
            })
        })
    }

    /// Finds a grant that could not be honoured, so that it fails at start and not in a request.
    pub(crate) fn check(&self) -> Result<(), String> {
        for (name, value) in &self.env {
            if name.is_empty() || name.contains(['=', '\0']) {
                return Err(format!("`{name}` cannot be the name of an environment variable"));
            }
            if value.contains('\0') {
                return Err(format!("the environment variable `{name}` contains a NUL character"));
            }
        }
        for text in &self.allow_hosts {
            Allowed::parse(text)?;
        }
        self.jobs.iter().try_for_each(Jobs::check)?;
        let is_stored = self.jobs.is_some()
            || self.kv
            || !self.shared_kv.is_empty()
            || self.session
            || self.active_sessions;
        if is_stored && !cfg!(feature = "sqlite") {
            return Err("key-value stores, sessions and jobs need Wrack's `sqlite` feature".into());
        }
        for (name, Dir { path, writable }) in &self.dirs {
            // A writable folder is made when the host starts.
            if let Err(cause) = path.read_dir()
                && !(*writable && cause.kind() == io::ErrorKind::NotFound)
            {
                return Err(format!(
                    "cannot open the folder {} to grant as {name}: {cause}",
                    path.display()
                ));
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Grants {
    /// Leaves out the values of variables, which are often secrets.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Grants")
            .field("env", &self.env.keys())
            .field("dirs", &self.dirs)
            .field("allow_hosts", &self.allow_hosts)
            .field("databases", &self.databases)
            .finish_non_exhaustive()
    }
}
