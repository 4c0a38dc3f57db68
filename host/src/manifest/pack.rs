//! Packs an app into a bundle: builds its handlers, and gathers the files that its manifest names.

use std::path::{Path, PathBuf};

use futures_util::future::BoxFuture;
use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::Manifest;
use super::document::{Document, HOST_WIDE};
use super::tables::Root;
use crate::deployment::{Source, check_name};
use crate::supply::bundle::index::MANIFEST;
use crate::supply::bundle::packer::{Hidden, Packer};
use crate::system::blocking;
use crate::{Bundle, Error, Handler};

/// The keys of the built-in middleware that name files to read, by `use`.
const MIDDLEWARE_FILES: &[(&str, &str)] =
    &[("static", "dir"), ("static", "file"), ("error-pages", "pages"), ("jwt-auth", "public_key")];

impl Bundle {
    /// Builds the app that a manifest describes, and packs it. `path` is the manifest or its folder.
    ///
    /// The bundle has no `.env`, no database and no variable's value. It fails if a path or a link leads
    /// outside the app's folder. [`notes`](Self::notes) says what was left out.
    pub async fn pack(path: impl AsRef<Path>) -> Result<Self, Error> {
        pack_boxed(path.as_ref()).await
    }
}

fn pack_boxed(path: &Path) -> BoxFuture<'_, Result<Bundle, Error>> {
    Box::pin(pack(path))
}

async fn pack(path: &Path) -> Result<Bundle, Error> {
    let manifest = if path.is_dir() {
        Manifest::find_in(path).unwrap_or_else(|| path.join(MANIFEST))
    } else {
        path.into()
    };
    let document = Document::read(&manifest)?;
    let folder = document.folder();
    let mut packer = Packer::new(&manifest)?;
    if let Some(text) = document.translation() {
        packer.replace_manifest(text);
    }
    let (root, middleware_files) = read(&document, &mut packer)?;

    // Builds come first, since a command may make assets too.
    let mut folders = Vec::new();
    for (name, table) in &root.handlers {
        let invalid = |problem: &str| document.error_at(table.span().start, problem);
        table.get_ref().check().map_err(invalid)?;
        check_name(name).map_err(|problem| invalid(&problem))?;
        if let Some(component) = component(&table.get_ref().handler(folder)).await? {
            packer.add_handler(name, component);
        }
        folders.extend(table.get_ref().handler(Path::new("")).grants.dirs.into_values());
    }
    if let Some(path) = &root.handlers_dir {
        packer.add_handlers_in(&folder.join(path.get_ref()), |name| check_name(name).is_ok())?;
    }
    if let Some((name, table)) = root.handlers.iter().find(|(name, _)| !packer.has_handler(name)) {
        let problem =
            format!("the handler `{name}` has nothing to pack; give it a `component` or a `crate`");
        return Err(document.error_at(table.span().start, problem));
    }

    let packing = move || {
        for dir in folders.iter().filter(|dir| dir.writable) {
            packer.leave_out_writable(&dir.path)?;
        }
        let granted = folders.into_iter().map(|dir| (dir.path, Hidden::Packed));
        let served = middleware_files.into_iter().map(|path| (path, Hidden::LeftOut));
        for (path, hidden) in granted.chain(served) {
            if !packer.is_written(&path) {
                packer.add(&path, hidden)?;
            }
        }
        // A host never runs SQL that a handler could have written, so these are packed wherever they are.
        for path in database_files(&root, packer.folder()) {
            packer.add(&path, Hidden::LeftOut)?;
        }
        packer.finish()
    };
    blocking::run(packing).await
}

/// Parses the manifest as far as that can be done without its variables. Also returns the paths that its
/// middleware reads.
fn read(document: &Document, packer: &mut Packer) -> Result<(Root, Vec<PathBuf>), Error> {
    let mut table = document.table_for_packing()?;
    let mut ignored = Vec::new();
    for key in HOST_WIDE {
        match table.get_mut().remove(*key).map(Spanned::into_inner) {
            Some(DeValue::Table(_)) => ignored.push(format!("[{key}]")),
            Some(_) => ignored.push(format!("`{key}`")),
            None => {}
        }
    }
    if !ignored.is_empty() {
        packer.note(format!(
            "A host ignores {} in a bundle, and goes by its own.",
            ignored.join(", ")
        ));
    }
    let files = middleware_files(table.get_ref());
    loop {
        match Root::deserialize(Deserializer::from(table.clone())) {
            Ok(root) => return Ok((root, files)),
            // A size or a time that is still `${NAME}` is the host's to check.
            Err(error)
                if error.span().is_some_and(|at| drop_variable(table.get_mut(), at.start)) => {}
            Err(error) => return Err(document.explain(&error)),
        }
    }
}

/// Removes the key whose value is at `offset` in the text, if that value has a variable in it.
fn drop_variable(table: &mut DeTable<'_>, offset: usize) -> bool {
    let is_it = |value: &Spanned<DeValue<'_>>| {
        value.span().contains(&offset)
            && strings(value.get_ref()).iter().any(|text| text.contains("${"))
    };
    let within = |value: &mut Spanned<DeValue<'_>>| match value.get_mut() {
        DeValue::Table(table) => drop_variable(table, offset),
        _ => false,
    };
    let mut found = None;
    for (key, value) in table.iter_mut() {
        let is_below = match value.get_mut() {
            DeValue::Array(items) => items.iter_mut().any(within),
            _ => within(value),
        };
        if is_below {
            return true;
        }
        if !value.get_ref().is_table() && is_it(value) {
            found = Some(key.get_ref().to_string());
        }
    }
    found.is_some_and(|key| table.remove(&*key).is_some())
}

/// A string, or the strings directly in a list or a table.
fn strings<'a>(value: &'a DeValue<'_>) -> Vec<&'a str> {
    match value {
        DeValue::Array(items) => items.iter().filter_map(|item| item.get_ref().as_str()).collect(),
        DeValue::Table(table) => {
            table.values().filter_map(|item| item.get_ref().as_str()).collect()
        }
        other => other.as_str().into_iter().collect(),
    }
}

fn middleware_files(manifest: &DeTable<'_>) -> Vec<PathBuf> {
    let entries = manifest.get("middleware").and_then(|all| all.get_ref().as_array());
    let mut files = Vec::new();
    for entry in entries.into_iter().flatten().filter_map(|entry| entry.get_ref().as_table()) {
        let name = entry.get("use").and_then(|name| name.get_ref().as_str());
        let keys = MIDDLEWARE_FILES.iter().filter(|(middleware, _)| name == Some(middleware));
        let paths =
            keys.filter_map(|(_, key)| entry.get(*key)).flat_map(|value| strings(value.get_ref()));
        files.extend(paths.filter(|path| !path.is_empty()).map(PathBuf::from));
    }
    files
}

/// The migrations, and the seeds for each engine.
fn database_files(root: &Root, folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for table in root.databases.values().map(super::spanned::Spanned::get_ref) {
        files.extend(table.migrations.iter().map(|path| PathBuf::from(&path.0)));
        if let Some(seeds) = table.seeds.as_ref().map(|path| Path::new(&path.0)) {
            let kinds = [
                seeds.into(),
                seeds.with_extension("sqlite.sql"),
                seeds.with_extension("postgres.sql"),
            ];
            let found: Vec<_> =
                kinds.into_iter().filter(|path| folder.join(path).exists()).collect();
            // With none of them, the one that is named is reported as missing.
            files.extend(if found.is_empty() { vec![seeds.into()] } else { found });
        }
    }
    files
}

/// Builds, pulls or reads a handler's component, if it has a source.
async fn component(handler: &Handler) -> Result<Option<bytes::Bytes>, Error> {
    match &handler.source {
        None => Ok(None),
        Some(Source::Bytes(bytes)) => Ok(Some(bytes.clone())),
        #[cfg(feature = "oci")]
        Some(Source::Oci(reference)) => crate::pull(reference).await.map(Some),
        Some(source) => {
            let file = source.build().await?;
            blocking::run(move || file.as_deref().map(Packer::read_component).transpose()).await
        }
    }
}
