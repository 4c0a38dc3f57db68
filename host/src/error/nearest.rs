//! The known name that a mistyped one most likely meant.

use std::collections::BTreeMap;

/// Fails, with advice, unless `name` is one of the `known` things of a `kind`.
pub(crate) fn find<T>(kind: &str, name: &str, known: &BTreeMap<String, T>) -> Result<(), String> {
    if known.contains_key(name) {
        return Ok(());
    }
    let advice = suggest(name, known.keys().map(String::as_str));
    Err(format!("there is no {kind} named `{name}`{advice}"))
}

/// Gives the end of a sentence that names the nearest of `known`, or nothing if there are none.
pub(crate) fn suggest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let nearest =
        known.into_iter().max_by(|a, b| similarity(typed, a).total_cmp(&similarity(typed, b)));
    nearest.map(|name| format!("; did you mean `{name}`?")).unwrap_or_default()
}

/// Whether `typed` looks like a slip for `name`.
pub(crate) fn is_near(typed: &str, name: &str) -> bool {
    similarity(typed, name) > 0.9
}

fn similarity(typed: &str, name: &str) -> f64 {
    let typed: String = typed.chars().take(64).flat_map(char::to_lowercase).collect();
    // `concurrency` is nearer to `max_concurrency` than any count of edits says.
    let overlaps = typed.len() > 2 && (name.contains(&typed) || typed.contains(name));
    strsim::jaro_winkler(&typed, name) + if overlaps { 0.5 } else { 0.0 }
}
