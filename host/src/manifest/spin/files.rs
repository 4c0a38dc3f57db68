//! Turns a component's `files` into `dirs`.
//!
//! A whole folder is granted where it is. Anything else is first copied into one folder, as Spin does with all files.

use std::collections::BTreeMap;
use std::path::{Component as Part, Path, PathBuf};
use std::{fs, io};

use glob::Pattern;
use toml::Table;

use super::tables::{Component, Files};
use super::variables::literal;
use crate::supply::bundle::packer::is_private;

/// Where what Wrack makes for a Spin app is kept. Spin's own templates have git ignore `.spin`.
pub(super) const MADE: &str = ".spin/wrack";

const MAX_FILES: usize = 100_000;

/// `folder` is the app's, and `name` the component's.
pub(super) fn grant(folder: &Path, name: &str, component: &Component) -> Result<Table, String> {
    let whole: Option<Vec<_>> = component
        .files
        .iter()
        .map(|files| whole_folder(folder, files, component.build.is_some()))
        .collect();
    if let Some(whole) = whole.filter(|_| component.exclude_files.is_empty()) {
        let dirs: Table = whole
            .iter()
            .map(|(source, destination)| (destination.clone(), literal(source).into()))
            .collect();
        // Two folders with one destination must be merged.
        if dirs.len() == whole.len() {
            return Ok(dirs);
        }
    }
    let made = format!("{MADE}/files/{name}");
    copy(folder, component, Path::new(&made))?;
    Ok([("/".to_owned(), made.into())].into_iter().collect())
}

/// The folder and where the guest sees it, if an entry takes all of one.
///
/// A component's build may fill a folder after this, so for such a component, one that is missing is made.
fn whole_folder<'a>(folder: &Path, files: &'a Files, is_built: bool) -> Option<(&'a str, String)> {
    let (source, destination) = match files {
        Files::Placed { source, destination } => (&**source, &**destination),
        Files::Pattern(pattern) => {
            let start =
                pattern.strip_suffix("/**/*").or(pattern.strip_suffix("/*").filter(|_| is_built));
            (start.unwrap_or(pattern), start.unwrap_or(pattern))
        }
    };
    let destination = Path::new("/").join(inside(Path::new(destination))?);
    let names_a_folder =
        Path::new(source).extension().is_none() && fixed_start(source) == Path::new(source);
    if is_built
        && names_a_folder
        && inside(Path::new(source)).is_some_and(|plain| plain == Path::new(source))
    {
        let _ = fs::create_dir_all(folder.join(source));
    }
    let real = folder.join(source).canonicalize().ok().filter(|real| real.is_dir())?;
    // The app's own folder has its secrets and the host's state in it.
    let has_the_app = folder.join(".").canonicalize().ok()?.starts_with(real);
    (!has_the_app).then(|| (source, destination.components().as_path().display().to_string()))
}

fn copy(folder: &Path, component: &Component, made: &Path) -> Result<(), String> {
    let bad_pattern = |pattern: &str, cause| format!("`{pattern}` is not a pattern: {cause}");
    let excluded = component
        .exclude_files
        .iter()
        .map(|text| Pattern::new(text).map_err(|cause| bad_pattern(text, cause)));
    let excluded = excluded.collect::<Result<Vec<_>, _>>()?;
    let root = folder
        .join(".")
        .canonicalize()
        .map_err(|cause| format!("cannot read its folder: {cause}"))?;
    let is_secret = |path: &Path| {
        path.iter().any(|name| name == ".spin" || is_private(&name.to_string_lossy()))
    };
    let mut copies = BTreeMap::new();
    for files in &component.files {
        let (source, destination) = match files {
            Files::Pattern(pattern) => (pattern, None),
            Files::Placed { source, destination } => (source, Some(Path::new(destination))),
        };
        let pattern = match root.join(source).metadata() {
            Ok(found) if found.is_dir() => format!("{}/**/*", Pattern::escape(source)),
            Ok(_) => Pattern::escape(source),
            Err(_) if destination.is_none() && fixed_start(source) != Path::new(source) => {
                source.clone()
            }
            Err(_) => return Err(format!("`{source}` does not exist")),
        };
        let found = glob::glob(&format!("{}/{pattern}", Pattern::escape(&root.to_string_lossy())));
        for file in found
            .map_err(|cause| bad_pattern(source, cause))?
            .flatten()
            .filter(|file| file.is_file())
        {
            let own = file.strip_prefix(&root).unwrap_or(&file);
            if is_secret(own) || excluded.iter().any(|pattern| pattern.matches_path(own)) {
                continue;
            }
            let real = file.canonicalize().unwrap_or_default();
            if !real.strip_prefix(&root).is_ok_and(|real| !is_secret(real)) {
                return Err(format!(
                    "`{}` leads outside the app, or to its secrets",
                    own.display()
                ));
            }
            let below_source = file.strip_prefix(root.join(source)).unwrap_or(own);
            let seen_as = destination
                .map_or_else(|| own.into(), |destination| destination.join(below_source));
            let seen_as = inside(&seen_as).ok_or_else(|| {
                format!("`{}` is outside the component's files", seen_as.display())
            })?;
            copies.insert(root.join(made).join(seen_as), real);
            if copies.len() > MAX_FILES {
                return Err(format!("its `files` are over {MAX_FILES}"));
            }
        }
    }
    // Files there are deleted, so a link that came with the app must not lead anywhere else.
    if let Some(link) = made.ancestors().find(|part| root.join(part).is_symlink()) {
        return Err(format!("its `files` cannot be copied, since {} is a link", link.display()));
    }
    mirror(&copies, &root.join(made))
        .map_err(|cause| format!("cannot copy its `files` to {}: {cause}", made.display()))
}

/// Makes `made` have just these files, each a copy of its original. A host may be serving from it, so those that are the
/// same are left alone.
fn mirror(copies: &BTreeMap<PathBuf, PathBuf>, made: &Path) -> io::Result<()> {
    fs::create_dir_all(made)?;
    let mut folders = vec![made.to_owned()];
    while let Some(folder) = folders.pop() {
        for entry in folder.read_dir()? {
            let entry = entry?;
            let kind = entry.file_type()?;
            if kind.is_dir() {
                folders.push(entry.path());
            } else if !kind.is_file() || !copies.contains_key(&entry.path()) {
                fs::remove_file(entry.path())?;
            }
        }
    }
    for (copy, original) in copies {
        let content = fs::read(original)?;
        if fs::read(copy).ok().as_ref() != Some(&content) {
            fs::create_dir_all(copy.parent().unwrap_or(made))?;
            fs::write(copy, content)?;
        }
    }
    Ok(())
}

/// A path as one below a root, unless it has a `..`.
fn inside(path: &Path) -> Option<PathBuf> {
    let has_parent = path.components().any(|part| part == Part::ParentDir);
    (!has_parent)
        .then(|| path.components().filter(|part| matches!(part, Part::Normal(_))).collect())
}

/// The part of a pattern that comes before its first wildcard.
pub(super) fn fixed_start(pattern: &str) -> PathBuf {
    pattern.split('/').take_while(|part| !part.contains(['*', '?', '[', '{'])).collect()
}
