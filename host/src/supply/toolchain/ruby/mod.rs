//! Builds a Rack app into a component.
//!
//! Ruby is started twice, in a sandbox. The survey loads the app with every gem in reach, to learn which it uses. The
//! second start has only those, embedded in its memory, and that memory becomes the component's. `guest-sdk/ruby` has
//! the side of this that runs in Ruby.

mod component;
mod glue;
mod interpreter;
mod runtime;

use std::fs;
use std::path::{Component, Path, PathBuf};

use serde::Deserialize;
use serde_json::{Value, json};
use tokio::process::Command;

use self::glue::Interfaces;
use self::interpreter::{Folders, Stage};
use self::runtime::Runtime;
use super::process::{self, Failed};
use super::script::{Library, Script, copy_tree, made};
use crate::system::blocking;

/// What a start of Ruby returns.
#[derive(Deserialize)]
struct Report {
    error: Option<String>,
    /// From the survey: the files and folders below `/gems` that the app needs.
    #[serde(default)]
    keep: Vec<PathBuf>,
    /// From the snapshot: the interfaces that the app uses.
    #[serde(default)]
    imports: Vec<String>,
}

/// `app` is a copy of the app's files, and `work` is the build's own folder.
pub(super) async fn build(
    script: &Script,
    library: &Library,
    app: &Path,
    work: &Path,
) -> Result<Vec<u8>, Failed> {
    let runtime = Runtime::get(&library.tools("ruby")?).await?;
    let interfaces = Interfaces::read(&library.folder("wit"))?;
    let mut gems = find_gems(script, library).await?;
    // These are taken out, since the plan ends up in the component.
    let gem_folders =
        Vec::<PathBuf>::deserialize(gems.get_mut("folders").map(Value::take).unwrap_or_default())
            .map_err(|_| "no gems could be listed".to_owned())?;

    let staged = work.join("ruby");
    let _ = fs::remove_dir_all(&staged);
    copy_tree(&library.folder("ruby"), &staged.join("wrack"))?;
    let unwritable = |cause| format!("cannot write to {}: {cause}", staged.display());
    let kept = made(staged.join("gems")).map_err(unwritable)?;
    let folders = Folders {
        code: vec![
            ("/app".into(), app.into()),
            ("/wrack".into(), staged.join("wrack")),
            ("/gems".into(), kept.clone()),
        ],
        granted: script.dirs.keys().cloned().collect(),
        empty: made(staged.join("empty")).map_err(unwritable)?,
    };
    let mut plan = json!({
        "stage": "survey",
        "rackup": script.entry,
        "gems": gems,
        "dirs": folders.granted,
        "functions": interfaces.function_names(),
    });
    let write_plan = |plan: &Value| {
        fs::write(staged.join("wrack/plan.json"), plan.to_string()).map_err(unwritable)
    };

    eprintln!("Finding the gems that {} uses", script.entry);
    write_plan(&plan)?;
    let mut surveyed = folders.clone();
    surveyed.code.extend(
        gem_folders
            .iter()
            .enumerate()
            .map(|(index, folder)| (format!("/gems/{index}"), folder.clone())),
    );
    let survey = interpreter::start(&runtime, Stage::Survey, surveyed).await?.report;
    let Report { keep, .. } = read_report(&survey)?;
    blocking::run(move || keep.iter().try_for_each(|path| copy_gem(path, &gem_folders, &kept)))
        .await?;

    eprintln!("Loading {}", script.entry);
    plan["stage"] = "snapshot".into();
    plan["survey"] = survey;
    write_plan(&plan)?;
    let snapshot = interpreter::start(&runtime, Stage::Snapshot, folders).await?;
    let Report { imports, .. } = read_report(&snapshot.report)?;
    Ok(blocking::run(move || component::assemble(&runtime.bytes, &interfaces, &imports, &snapshot))
        .await?)
}

/// Asks the system's Ruby where its gems are. With no Ruby, an app has only those in its `vendor`.
async fn find_gems(script: &Script, library: &Library) -> Result<Value, Failed> {
    let paths = std::env::var_os("PATH").unwrap_or_default();
    if !std::env::split_paths(&paths).any(|folder| folder.join("ruby").is_file()) {
        return Ok(json!({ "folders": [] }));
    }
    let mut ruby = Command::new("ruby");
    ruby.arg(library.folder("ruby").join("find_gems.rb")).current_dir(script.folder.join("."));
    let listing = process::run(&mut ruby).await?;
    // A Gemfile may print lines of its own.
    let listing = serde_json::from_str(listing.lines().last().unwrap_or_default());
    Ok(listing.map_err(|cause| format!("the list of gems cannot be read: {cause}"))?)
}

fn read_report(json: &Value) -> Result<Report, Failed> {
    match Report::deserialize(json)
        .map_err(|cause| format!("Ruby's report cannot be read: {cause}"))?
    {
        Report { error: Some(error), .. } => {
            eprintln!("{}", error.trim_end());
            let problem = format!("it does not load: {}", error.lines().next().unwrap_or_default());
            Err(Failed { problem, stderr: error })
        }
        report => Ok(report),
    }
}

/// Copies `/gems/N/PATH` from the folder with that number. The app has had a say in the path, so it is checked.
fn copy_gem(path: &Path, folders: &[PathBuf], kept: &Path) -> Result<(), String> {
    let find = || {
        let below = path.strip_prefix("/gems").ok()?;
        let mut parts = below.components();
        let folder = folders.get(parts.next()?.as_os_str().to_str()?.parse::<usize>().ok()?)?;
        let is_inside = parts.clone().all(|part| matches!(part, Component::Normal(_)));
        is_inside.then(|| (folder.join(parts.as_path()), kept.join(below)))
    };
    let (from, to) = find().ok_or_else(|| format!("{} is no part of a gem", path.display()))?;
    copy_tree(&from, &to)
}
