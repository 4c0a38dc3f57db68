//! Works out which files of a crate import which.
//!
//! A file imports another if it names an item that the other defines, through any number of
//! re-exports. Declaring a module, re-exporting an item, and unit tests do not count. Nor does calling
//! a method or a macro, whose name does not say where it is defined.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{ItemMod, ItemUse, UseTree, Visibility};

/// Each file, and the files that it imports. Paths are relative to the crate's source folder.
pub(super) type Graph = BTreeMap<PathBuf, BTreeSet<PathBuf>>;

/// The segments of a path such as `crate::http::Body`.
type Segments = Vec<String>;

#[derive(Default)]
struct Module {
    file: PathBuf,
    /// The path behind each name that a `use` brings in.
    aliases: BTreeMap<String, Segments>,
    /// The module whose items it re-exports with `*`.
    glob: Option<Segments>,
    /// Every path in its code, and in each `use` that is not a re-export.
    mentions: Vec<Segments>,
}

/// A crate's modules, by their paths from its root.
type Modules = BTreeMap<Segments, Module>;

pub(super) fn graph(folder: &Path, root: &str) -> Graph {
    let mut reader = Reader { folder, modules: Modules::new(), current: Vec::new() };
    reader.read_file(root.into());
    let mut graph = Graph::new();
    for (name, module) in &reader.modules {
        let owners = module.mentions.iter().filter_map(|path| owner(&reader.modules, name, path));
        let files = owners.map(|owner| owner.file.clone()).filter(|file| *file != module.file);
        graph.entry(module.file.clone()).or_default().extend(files);
    }
    graph
}

/// The module that defines the item which `path` names in the module `from`. There is none if the
/// path names a module, and anything from outside the crate counts as `from`'s own.
fn owner<'a>(modules: &'a Modules, from: &[String], path: &[String]) -> Option<&'a Module> {
    let (first, rest) = path.split_first()?;
    let child = [from, &path[..1]].concat();
    match first.as_str() {
        "crate" => owner(modules, &[], rest),
        "self" => owner(modules, from, rest),
        "super" => owner(modules, from.split_last()?.1, rest),
        _ if modules.contains_key(&child) => owner(modules, &child, rest),
        _ => match (modules[from].aliases.get(first), &modules[from].glob) {
            (Some(target), _) if target[0] != *first => {
                owner(modules, from, &[target, rest].concat())
            }
            (None, Some(glob)) => owner(modules, from, &[glob, path].concat()),
            _ => Some(&modules[from]),
        },
    }
}

struct Reader<'a> {
    folder: &'a Path,
    modules: Modules,
    current: Segments,
}

impl Reader<'_> {
    fn module(&mut self) -> &mut Module {
        self.modules.entry(self.current.clone()).or_default()
    }

    fn read_file(&mut self, file: PathBuf) {
        let text = fs::read_to_string(self.folder.join(&file)).unwrap();
        self.module().file = file;
        self.visit_file(&syn::parse_file(&text).unwrap());
    }

    fn read_use(&mut self, tree: &UseTree, mut path: Segments, is_reexport: bool) {
        let (item, alias) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.read_use(&step.tree, path, is_reexport);
            }
            UseTree::Group(group) => {
                for tree in &group.items {
                    self.read_use(tree, path.clone(), is_reexport);
                }
                return;
            }
            UseTree::Glob(_) if is_reexport => {
                self.module().glob = Some(path);
                return;
            }
            UseTree::Glob(_) => {
                let is_ours = ["crate", "self", "super"].contains(&path[0].as_str());
                assert!(!is_ours, "{} must name what it imports", self.module().file.display());
                return;
            }
            UseTree::Name(name) => (name.ident.to_string(), None),
            UseTree::Rename(name) => (name.ident.to_string(), Some(name.rename.to_string())),
        };
        if item != "self" {
            path.push(item);
        }
        if !is_reexport {
            self.module().mentions.push(path.clone());
        }
        let alias = alias.unwrap_or_else(|| path[path.len() - 1].clone());
        self.module().aliases.insert(alias, path);
    }

    /// A macro's input has no syntax tree, so each run of names joined by `::` is taken for a path.
    fn read_tokens(&mut self, tokens: TokenStream) {
        let mut colons = 0;
        for token in tokens {
            let mentions = &mut self.module().mentions;
            match (&token, mentions.last_mut()) {
                (TokenTree::Ident(name), Some(path)) if colons == 2 => path.push(name.to_string()),
                (TokenTree::Ident(name), _) => mentions.push(vec![name.to_string()]),
                (TokenTree::Group(group), _) => self.read_tokens(group.stream()),
                _ => {}
            }
            let is_colon = matches!(token, TokenTree::Punct(mark) if mark.as_char() == ':');
            colons = if is_colon { colons + 1 } else { 0 };
        }
    }
}

impl Visit<'_> for Reader<'_> {
    fn visit_item_mod(&mut self, module: &ItemMod) {
        if module.ident == "tests" {
            return;
        }
        let parent_file = self.module().file.clone();
        self.current.push(module.ident.to_string());
        if let Some((_, items)) = &module.content {
            self.module().file = parent_file;
            for item in items {
                self.visit_item(item);
            }
        } else {
            let stem = PathBuf::from_iter(&self.current);
            let is_folder = self.folder.join(&stem).join("mod.rs").exists();
            self.read_file(if is_folder { stem.join("mod.rs") } else { stem.with_extension("rs") });
        }
        self.current.pop();
    }

    fn visit_item_use(&mut self, item: &ItemUse) {
        self.read_use(&item.tree, Vec::new(), !matches!(item.vis, Visibility::Inherited));
    }

    fn visit_path(&mut self, path: &syn::Path) {
        let segments = path.segments.iter().map(|segment| segment.ident.to_string());
        self.module().mentions.push(segments.collect());
        visit::visit_path(self, path);
    }

    fn visit_token_stream(&mut self, tokens: &TokenStream) {
        self.read_tokens(tokens.clone());
    }
}
