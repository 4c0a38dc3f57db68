//! Suggests the known name that a mistyped one most likely meant.

use std::collections::BTreeMap;

/// Checks that `name` is a key of `known`. The error calls it a `kind` and suggests the nearest key.
pub(crate) fn find<T>(kind: &str, name: &str, known: &BTreeMap<String, T>) -> Result<(), String> {
    if known.contains_key(name) {
        return Ok(());
    }
    let advice = suggest(name, known.keys().map(String::as_str));
    Err(format!("there is no {kind} named `{name}`{advice}"))
}

/// Returns "; did you mean `NAME`?" for the nearest of `known`, or an empty string if there are none.
pub(crate) fn suggest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let nearest =
        known.into_iter().max_by(|a, b| similarity(typed, a).total_cmp(&similarity(typed, b)));
    nearest.map(|name| format!("; did you mean `{name}`?")).unwrap_or_default()
}

/// Whether `typed` looks like a typo of `name`.
pub(crate) fn is_near(typed: &str, name: &str) -> bool {
    similarity(typed, name) > 0.9
}

fn similarity(typed: &str, name: &str) -> f64 {
    let typed: String = typed.chars().take(64).flat_map(char::to_lowercase).collect();
    // A substring gets a bonus: `concurrency` is nearer to `max_concurrency` than edit distance says.
    let overlaps = typed.len() > 2 && (name.contains(&typed) || typed.contains(name));
    strsim::jaro_winkler(&typed, name) + if overlaps { 0.5 } else { 0.0 }
}
