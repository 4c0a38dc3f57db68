//! The parts of a manifest that can be read where its secrets are not set, such as on a build server.

use toml::de::{DeTable, DeValue};

/// The keys of a handler that say where its component comes from.
pub(super) const SOURCES: &[&str] =
    &["component", "crate", "rack", "python", "javascript", "build", "watch"];

#[derive(Clone, Copy)]
pub(crate) enum Part {
    /// How each handler is built.
    Sources,
    /// Where each handler, app and middleware is.
    Routes,
}

impl Part {
    /// The keys that it keeps of each table under a top-level key, or `None` if it drops that key. An empty list
    /// keeps the whole value.
    fn kept_under(self, key: &str) -> Option<&'static [&'static str]> {
        match (self, key) {
            (_, "handlers") => Some(SOURCES),
            (Self::Routes, "routes" | "handlers_dir") => Some(&[]),
            (Self::Routes, "apps") => Some(&["host", "path"]),
            (Self::Routes, "middleware") => Some(&["use", "host", "path"]),
            _ => None,
        }
    }

    pub(super) fn cut_out(self, manifest: &mut DeTable<'_>) {
        retain(manifest, |key| self.kept_under(key).is_some());
        for (key, value) in manifest.iter_mut() {
            let Some(kept @ [_, ..]) = self.kept_under(key.get_ref()) else { continue };
            let entries: Vec<_> = match value.get_mut() {
                DeValue::Table(named) => named.iter_mut().map(|(_, entry)| entry).collect(),
                DeValue::Array(listed) => listed.iter_mut().collect(),
                _ => Vec::new(),
            };
            for entry in entries {
                if let DeValue::Table(table) = entry.get_mut() {
                    // A Rack app is built for the folders that it is granted.
                    let has_rack = table.contains_key("rack");
                    retain(table, |key| kept.contains(&key) || (has_rack && key == "dirs"));
                }
            }
        }
    }
}

fn retain(table: &mut DeTable<'_>, is_kept: impl Fn(&str) -> bool) {
    *table = std::mem::take(table).into_iter().filter(|(key, _)| is_kept(key.get_ref())).collect();
}
