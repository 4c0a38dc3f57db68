//! Holds `host/src` to the layers that `docs/architecture.md` lists, and keeps its imports free of
//! circles.

mod imports;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use self::imports::Graph;
use crate::support::components::repository;

fn source() -> PathBuf {
    repository().join("host/src")
}

/// The first column of the table under "The layers", from the top down.
fn documented_layers() -> Vec<PathBuf> {
    let page = fs::read_to_string(repository().join("docs/architecture.md")).unwrap();
    let section = page.split("\n## ").find(|section| section.starts_with("The layers")).unwrap();
    let rows = section.lines().filter_map(|line| line.strip_prefix("| `"));
    rows.map(|row| row.split('`').next().unwrap().into()).collect()
}

/// Each import of a file in a layer above the importer's own.
fn upward_imports(graph: &Graph, layers: &[PathBuf]) -> Vec<String> {
    let depth = |file: &Path| layers.iter().position(|layer| file.starts_with(layer));
    let mut found = Vec::new();
    for (file, imported) in graph {
        for other in imported {
            if let (Some(ours), Some(theirs)) = (depth(file), depth(other))
                && theirs < ours
            {
                found.push(format!("{} imports {}", file.display(), other.display()));
            }
        }
    }
    found
}

/// The files of one circle of imports, with the first repeated at the end.
fn find_circle(graph: &Graph) -> Option<Vec<&Path>> {
    // A file that imports none of the remaining files is in no circle.
    let mut remaining: BTreeSet<&PathBuf> = graph.keys().collect();
    while let Some(&leaf) =
        remaining.iter().find(|&&file| !graph[file].iter().any(|other| remaining.contains(other)))
    {
        remaining.remove(leaf);
    }
    // Each file that is left imports another that is, so a walk must come back to one.
    let mut walk = vec![remaining.first()?.as_path()];
    loop {
        let next = graph[walk[walk.len() - 1]].iter().find(|other| remaining.contains(other))?;
        let seen = walk.iter().position(|file| file == next);
        walk.push(next);
        if let Some(start) = seen {
            return Some(walk.split_off(start));
        }
    }
}

#[test]
fn the_architecture_page_lists_every_part_of_the_source() {
    let layers = documented_layers();
    for layer in &layers {
        assert!(source().join(layer).exists(), "there is no {}", layer.display());
    }
    for (file, imported) in imports::graph(&source(), "lib.rs") {
        let is_listed = layers.iter().any(|layer| file.starts_with(layer));
        let is_parent = file == Path::new("lib.rs")
            || layers.iter().any(|layer| layer.with_file_name("mod.rs") == file);
        assert!(is_listed || is_parent && imported.is_empty(), "{} is in no layer", file.display());
    }
}

#[test]
fn a_layer_imports_only_from_those_below_it() {
    let upward = upward_imports(&imports::graph(&source(), "lib.rs"), &documented_layers());
    assert!(upward.is_empty(), "see docs/architecture.md:\n{}", upward.join("\n"));
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    assert_eq!(find_circle(&imports::graph(&source(), "lib.rs")), None);
    assert_eq!(find_circle(&imports::graph(&source().join("cli"), "main.rs")), None);
}

#[test]
fn the_checks_see_an_import_however_it_is_written() {
    let check = |low: &str| {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join("high")).unwrap();
        for (name, text) in [
            ("lib.rs", "mod high; mod low; pub use high::Top as Public;"),
            ("high/mod.rs", "mod top; pub use self::top::*;"),
            ("high/top.rs", "pub struct Top(crate::low::Bottom);"),
            ("low.rs", low),
        ] {
            fs::write(folder.path().join(name), text).unwrap();
        }
        let graph = imports::graph(folder.path(), "lib.rs");
        let circle = find_circle(&graph).map(|files| files.len());
        (upward_imports(&graph, &["high".into(), "low.rs".into()]), circle)
    };
    for low in [
        "use crate::high::Top;",
        "use crate::{Public as _, high};",
        "use super::high::{self as other}; fn f(_: other::Top) {}",
        "fn f() { println!(\"{}\", crate::Public::new()); }",
        "fn f() { use crate::Public; }",
        "macro_rules! m { () => { $crate::Public } }",
        "mod inner { use super::super::Public; }",
    ] {
        assert_eq!(check(low), (vec!["low.rs imports high/top.rs".to_owned()], Some(3)), "{low}");
    }
    for low in [
        "/// Unlike [`crate::Public`].\npub struct Bottom;",
        "#[cfg(test)] mod tests { use crate::Public; }",
    ] {
        assert_eq!(check(low), (Vec::new(), None), "{low}");
    }
}
