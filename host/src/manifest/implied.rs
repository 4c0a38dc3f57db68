//! The manifest of a Ruby, Python or JavaScript app that has none: one handler, at `/`.

use std::path::Path;

const JAVASCRIPT_ENDINGS: &[&str] = &["js", "mjs", "jsx", "ts", "mts", "tsx"];

/// Returns `None` unless `path` names such an app.
pub(super) fn manifest_for(path: &Path) -> Option<String> {
    let entry = path.file_name()?.to_str()?;
    let key = match path.extension().and_then(|ending| ending.to_str()) {
        _ if is_python_app(entry) && !path.exists() => "python",
        Some("ru") => "rack",
        Some(ending) if JAVASCRIPT_ENDINGS.contains(&ending) => "javascript",
        _ => return None,
    };
    let folder = path.with_file_name(".").canonicalize().unwrap_or_default();
    let name = quoted(&name_from(&folder.file_name().unwrap_or_default().to_string_lossy()));
    let entry = quoted(&entry.replace("${", "$${"));
    Some(format!(
        "[handlers.{name}]\n{key} = {entry}\n\n[[routes]]\npath = \"/\"\nhandler = {name}\n"
    ))
}

/// Whether this is `module:app`, where the module may be in a package.
fn is_python_app(text: &str) -> bool {
    let is_name = |name: &str| {
        name.starts_with(|c: char| c.is_alphabetic() || c == '_')
            && name.chars().all(|c| c.is_alphanumeric() || c == '_')
    };
    text.split_once(':')
        .is_some_and(|(module, app)| module.split('.').chain(app.split('.')).all(is_name))
}

fn name_from(folder: &str) -> String {
    let words = folder.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    match Vec::from_iter(words).join("-") {
        name if name.is_empty() => "app".into(),
        name => format!("{name:.64}"),
    }
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}
