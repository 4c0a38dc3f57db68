//! Builds a component with a shell command that its handler gives.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use tokio::process::Command;

use super::{inputs, process};
use crate::Error;

/// Folders that builds write among their sources, and that therefore do not count as sources.
const OUTPUT_FOLDERS: &[&str] = &["__pycache__", "node_modules", "target"];

/// A shell command that builds a component, and the paths whose changes call for a new build.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct BuildCommand {
    pub(crate) command: String,
    /// Where the command runs.
    pub(crate) folder: PathBuf,
    pub(crate) component: PathBuf,
    pub(crate) watch: Vec<PathBuf>,
}

/// Each watched file, with the time that it was last modified and its size.
type Sources = BTreeMap<PathBuf, (SystemTime, u64)>;

impl BuildCommand {
    /// Whether the component is missing, or older than a file that it is made from.
    pub(crate) fn is_outdated(&self) -> bool {
        let Ok(built) = self.component.metadata().and_then(|file| file.modified()) else {
            return true;
        };
        self.sources().values().any(|&(modified, _)| modified > built)
    }

    fn sources(&self) -> Sources {
        let mut paths = BTreeSet::new();
        for path in &self.watch {
            inputs::walk(path.clone(), 16, OUTPUT_FOLDERS, &mut paths);
        }
        let output = std::path::absolute(&self.component).ok();
        let stamp = |path: PathBuf| {
            let file = path.metadata().ok()?;
            if !file.is_file() || std::path::absolute(&path).ok() == output {
                return None;
            }
            Some((path, (file.modified().ok()?, file.len())))
        };
        paths.into_iter().filter_map(stamp).collect()
    }
}

/// Runs a [`BuildCommand`], and knows when it needs to run again.
#[derive(Debug)]
pub(super) struct Runner {
    pub(super) recipe: BuildCommand,
    /// The sources as they were when the last run began.
    built_from: Option<Sources>,
}

impl Runner {
    pub(super) fn new(recipe: BuildCommand) -> Self {
        Self { recipe, built_from: None }
    }

    pub(super) fn is_stale(&self) -> bool {
        self.built_from.as_ref() != Some(&self.recipe.sources())
    }

    pub(super) async fn run(&mut self) -> Result<PathBuf, Error> {
        self.built_from = Some(self.recipe.sources());
        let BuildCommand { command, folder, component, .. } = &self.recipe;
        let failed = |problem, output| Error::Build { path: component.clone(), problem, output };
        let mut shell = Command::new("sh");
        // Stdout is sent to stderr, since tools differ in where they print their errors.
        shell
            .args(["-c", &format!("exec >&2\n{command}")])
            .current_dir(Path::new(".").join(folder));
        let outcome = process::run_script(&mut shell).await;
        outcome.map_err(|failure| {
            failed("its `build` command failed with the errors above".into(), failure.stderr)
        })?;
        if component.exists() {
            Ok(component.clone())
        } else {
            Err(failed("its `build` command did not write that file".into(), String::new()))
        }
    }
}
