//! Builds components: a Rust crate with cargo, a Ruby, Python or JavaScript app with Wrack's library for
//! its language, and anything else with a command of its own.

mod cargo;
mod command;
mod compiler;
mod inputs;
mod process;
#[cfg(feature = "languages")]
mod ruby;
#[cfg(feature = "languages")]
mod script;

use std::path::{Path, PathBuf};

use futures_util::future::BoxFuture;

pub(crate) use self::command::BuildCommand;
#[cfg(feature = "languages")]
pub(crate) use self::script::{Language, Script};
use crate::Error;

/// Builds the Rust crate in the folder `path` into a component, and returns the component's path.
///
/// This runs cargo with its `release` profile. Its progress and errors go to stderr. If Rust's
/// `wasm32-wasip2` target is missing, it is installed with rustup, or where that fails, assembled
/// from Debian's packages in the user's cache folder. `WRACK_TOOLCHAIN=debian` skips rustup.
pub async fn build_crate(path: impl AsRef<Path>) -> Result<PathBuf, Error> {
    Build::of_crate(path.as_ref()).run().await
}

/// How one handler's component is built. It can be run again and again, and knows when it needs to be.
///
/// Two are equal if they build the same thing in the same way.
#[derive(Debug)]
pub struct Build(Kind);

#[derive(Debug)]
enum Kind {
    Crate(cargo::Crate),
    Command(command::Runner),
    #[cfg(feature = "languages")]
    Script(script::Runner),
}

impl Build {
    pub(crate) fn of_crate(folder: &Path) -> Self {
        Self(Kind::Crate(cargo::Crate::new(folder.into())))
    }

    pub(crate) fn of_recipe(recipe: &BuildCommand) -> Self {
        Self(Kind::Command(command::Runner::new(recipe.clone())))
    }

    #[cfg(feature = "languages")]
    pub(crate) fn of_script(script: &Script) -> Self {
        Self(Kind::Script(script::Runner::new(script.clone())))
    }

    /// Has a crate built with the files and lines of its own code, so that its backtraces have them. That makes
    /// its component a few megabytes larger.
    #[must_use]
    pub fn with_line_numbers(mut self) -> Self {
        if let Kind::Crate(krate) = &mut self.0 {
            krate.has_line_numbers = true;
        }
        self
    }

    /// Whether it has yet to run, or anything that it reads has changed since its last run began.
    ///
    /// For a crate that is its sources, included files such as templates, and those of its path
    /// dependencies. It looks at the disk.
    pub fn is_stale(&self) -> bool {
        match &self.0 {
            Kind::Crate(krate) => krate.is_stale(),
            Kind::Command(runner) => runner.is_stale(),
            #[cfg(feature = "languages")]
            Kind::Script(runner) => runner.is_stale(),
        }
    }

    /// Builds the component, and returns its path. What the tools print goes to stderr.
    pub async fn run(&mut self) -> Result<PathBuf, Error> {
        self.run_boxed().await
    }

    fn run_boxed(&mut self) -> BoxFuture<'_, Result<PathBuf, Error>> {
        match &mut self.0 {
            Kind::Crate(krate) => Box::pin(krate.build()),
            Kind::Command(runner) => Box::pin(runner.run()),
            #[cfg(feature = "languages")]
            Kind::Script(runner) => Box::pin(runner.run()),
        }
    }
}

impl PartialEq for Build {
    fn eq(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Kind::Crate(ours), Kind::Crate(theirs)) => ours.folder == theirs.folder,
            (Kind::Command(ours), Kind::Command(theirs)) => ours.recipe == theirs.recipe,
            #[cfg(feature = "languages")]
            (Kind::Script(ours), Kind::Script(theirs)) => ours.script == theirs.script,
            _ => false,
        }
    }
}
