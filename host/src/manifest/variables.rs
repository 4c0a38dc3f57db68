//! `${VAR}` and `${VAR:-default}`, read from the environment and then from `.env`.

use std::collections::HashMap;
use std::env::{self, VarError};
use std::path::{Path, PathBuf};

use crate::Error;
use crate::text;

pub(super) struct Variables {
    dotenv_path: PathBuf,
    dotenv: Option<HashMap<String, String>>,
}

impl Variables {
    pub(super) fn new(dotenv_path: PathBuf) -> Self {
        Self { dotenv_path, dotenv: None }
    }

    /// Reads `.env` once. A manifest with no variables never does, as the file may be another tool's.
    pub(super) fn load(&mut self) -> Result<(), Error> {
        // Python's virtual environments are often a folder of this name.
        if self.dotenv.is_none() && self.dotenv_path.exists() && !self.dotenv_path.is_dir() {
            self.dotenv = Some(read_dotenv(&self.dotenv_path)?);
        }
        Ok(())
    }

    pub(super) fn expand(&self, text: &str) -> Result<String, String> {
        expand(text, |name| match env::var(name) {
            Ok(value) => Ok(Some(value)),
            Err(VarError::NotPresent) => {
                Ok(self.dotenv.as_ref().and_then(|all| all.get(name).cloned()))
            }
            Err(VarError::NotUnicode(_)) => Err(format!("the variable {name} is not valid UTF-8")),
        })
    }
}

fn read_dotenv(path: &Path) -> Result<HashMap<String, String>, Error> {
    let text = hide_bare_dollars(&text::read(path)?);
    let pairs = dotenvy::from_read_iter(text.as_bytes());
    let pairs = pairs.map(|pair| pair.map(|(name, value)| (name, value.replace('\0', "$"))));
    pairs.collect::<Result<_, _>>().map_err(|error| {
        // The parser quotes the text at fault, which may be a secret, and gives no position.
        let offset = match &error {
            dotenvy::Error::LineParse(quoted, _) => text.find(quoted.trim_end()),
            _ => None,
        };
        let problem =
            "expected NAME=value; put a value with spaces, quotes or `\\` in single quotes";
        text::error_at(path, &text.as_bytes()[..offset.unwrap_or(0)], problem)
    })
}

/// The parser would take the `$word` of `pa$word` for an unset variable, and silently drop it. NUL
/// can stand in for the `$`, since a text file has none.
fn hide_bare_dollars(text: &str) -> String {
    let is_bare = |at: usize| !text[..at].ends_with('\\') && !text[at..].starts_with("${");
    text.char_indices().map(|(at, c)| if c == '$' && is_bare(at) { '\0' } else { c }).collect()
}

/// One pass: a value is never expanded in its turn. `$${` stands for a literal `${`.
fn expand(
    mut text: &str,
    lookup: impl Fn(&str) -> Result<Option<String>, String>,
) -> Result<String, String> {
    let mut expanded = String::new();
    while let Some((before, rest)) = text.split_once("${") {
        expanded.push_str(before);
        if before.ends_with('$') {
            expanded.push('{');
            text = rest;
            continue;
        }
        let reference;
        (reference, text) =
            rest.split_once('}').ok_or("a `${` has no `}`; write `$${` for a literal one")?;
        let (name, default) = match reference.split_once(":-") {
            Some((name, default)) => (name, Some(default)),
            None => (reference, None),
        };
        if name.is_empty()
            || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
            || default.is_some_and(|default| default.contains("${"))
        {
            return Err(format!("`${{{reference}}}` is neither ${{NAME}} nor ${{NAME:-default}}"));
        }
        match (lookup(name)?, default) {
            (Some(value), _) if !value.is_empty() || default.is_none() => expanded.push_str(&value),
            (_, Some(default)) => expanded.push_str(default),
            (_, None) => {
                return Err(format!(
                    "the variable {name} is not set; set it in the environment or in .env, or \
                     write ${{{name}:-default}}"
                ));
            }
        }
    }
    Ok(expanded + text)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn with_a(text: &str, a: &str) -> Result<String, String> {
        expand(text, |name| Ok((name == "A").then(|| a.into())))
    }

    #[test]
    fn a_default_stands_in_for_an_unset_or_empty_variable() {
        assert_eq!(with_a("${A:-x}/${B:-y:-z}/${B:-}", "a").unwrap(), "a/y:-z/");
        assert_eq!(with_a("${A:-x}/${A}", "").unwrap(), "x/");
    }

    #[test]
    fn a_malformed_reference_is_refused() {
        for text in ["${", "${A", "${}", "${A B}", "${A:x}", "${A-x}", "${B:-${A}}", "${B}"] {
            assert!(with_a(text, "a").is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_value_is_inserted_as_it_is(value in r#"([$"{}\n\\]|A|:-){0,10}"#) {
            prop_assert_eq!(with_a("<${A}>", &value), Ok(format!("<{value}>")));
        }

        #[test]
        fn escaped_text_comes_back_whole(text in r"([${}é]|A|:-){0,10}") {
            prop_assert_eq!(with_a(&text.replace("${", "$${"), "a"), Ok(text));
        }
    }
}
