//! Turns a component's `files` into `dirs`.
//!
//! A whole folder is granted where it is. Anything else is first copied into one folder, as Spin does with all files.

use std::fs;
use std::path::{Component as Part, Path, PathBuf};

use glob::Pattern;
use toml::Table;

use super::tables::{Component, Files};
use super::variables::literal;

/// Where what Wrack makes for a Spin app is kept. Spin's own templates have git ignore `.spin`.
pub(super) const MADE: &str = ".spin/wrack";

const MAX_FILES: usize = 100_000;

/// `folder` is the app's, and `name` the component's.
pub(super) fn grant(folder: &Path, name: &str, component: &Component) -> Result<Table, String> {
    let whole: Option<Vec<_>> =
        component.files.iter().map(|files| whole_folder(folder, files)).collect();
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
    copy(folder, component, &folder.join(&made))?;
    Ok([("/".to_owned(), made.into())].into_iter().collect())
}

/// The folder and where the guest sees it, if an entry takes all of one.
fn whole_folder<'a>(folder: &Path, files: &'a Files) -> Option<(&'a str, String)> {
    let (source, destination) = match files {
        Files::Placed { source, destination } => (&**source, &**destination),
        Files::Pattern(pattern) => {
            pattern.strip_suffix("/**/*").map_or((&**pattern, &**pattern), |start| (start, start))
        }
    };
    let destination = Path::new("/").join(inside(Path::new(destination))?);
    folder
        .join(source)
        .is_dir()
        .then(|| (source, destination.components().as_path().display().to_string()))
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
    let mut copies = Vec::new();
    for files in &component.files {
        let (source, destination) = match files {
            Files::Pattern(pattern) => (pattern, None),
            Files::Placed { source, destination } => (source, Some(Path::new(destination))),
        };
        let pattern = match (root.join(source).is_dir(), destination) {
            (true, _) => format!("{}/**/*", Pattern::escape(source)),
            (false, Some(_)) if !root.join(source).exists() => {
                return Err(format!("`{source}` does not exist"));
            }
            (false, Some(_)) => Pattern::escape(source),
            (false, None) => source.clone(),
        };
        let found = glob::glob(&format!("{}/{pattern}", Pattern::escape(&root.to_string_lossy())));
        for file in found
            .map_err(|cause| bad_pattern(source, cause))?
            .flatten()
            .filter(|file| file.is_file())
        {
            let own = file.strip_prefix(&root).unwrap_or(&file);
            if own.starts_with(".spin")
                || own.starts_with(".wrack")
                || excluded.iter().any(|pattern| pattern.matches_path(own))
            {
                continue;
            }
            let below_source = file.strip_prefix(root.join(source)).unwrap_or(own);
            let seen_as = destination
                .map_or_else(|| own.into(), |destination| destination.join(below_source));
            let seen_as = inside(&seen_as).ok_or_else(|| {
                format!("`{}` is outside the component's files", seen_as.display())
            })?;
            copies.push((file, seen_as));
            if copies.len() > MAX_FILES {
                return Err(format!("its `files` are over {MAX_FILES}"));
            }
        }
    }
    mirror(&copies, made)
        .map_err(|cause| format!("cannot copy its `files` to {}: {cause}", made.display()))
}

/// Makes `made` have just these files. A host may be serving from it, so those that are the same are left alone.
fn mirror(copies: &[(PathBuf, PathBuf)], made: &Path) -> std::io::Result<()> {
    fs::create_dir_all(made)?;
    let wanted: std::collections::BTreeSet<_> =
        copies.iter().map(|(_, seen_as)| made.join(seen_as).canonicalize().ok()).collect();
    let present = glob::glob(&format!("{}/**/*", Pattern::escape(&made.to_string_lossy())))
        .into_iter()
        .flatten();
    for file in present
        .flatten()
        .filter(|file| file.is_file() && !wanted.contains(&file.canonicalize().ok()))
    {
        fs::remove_file(file)?;
    }
    for (file, seen_as) in copies {
        let copy = made.join(seen_as);
        let content = fs::read(file)?;
        if fs::read(&copy).ok().as_ref() != Some(&content) {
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
