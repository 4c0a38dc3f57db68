//! `${VAR}` and `${VAR:-default}`, read from the environment and then from `.env`.

use std::cell::Cell;
use std::collections::HashMap;
use std::env::{self, VarError};
use std::path::PathBuf;

use super::dotenv::{self, Definition, Part};
use crate::Error;
use crate::notation::text;

/// The most bytes that references in `.env` may expand to in all. Without a limit, each value could
/// be twice as long as the one before.
pub(super) const MAX_EXPANDED: usize = 16 << 20;

pub(super) struct Variables {
    dotenv_path: PathBuf,
    /// A value that cannot be expanded is an error only when it is used.
    dotenv: Option<HashMap<String, Result<String, String>>>,
}

impl Variables {
    pub(super) fn new(dotenv_path: PathBuf) -> Self {
        Self { dotenv_path, dotenv: None }
    }

    /// Reads `.env` once. A manifest with no variables never does, as the file may be another tool's.
    pub(super) fn load(&mut self) -> Result<(), Error> {
        // Python's virtual environments are often a folder of this name.
        if self.dotenv.is_none() && self.dotenv_path.exists() && !self.dotenv_path.is_dir() {
            self.read_dotenv()?;
        }
        Ok(())
    }

    pub(super) fn expand(&self, text: &str) -> Result<String, String> {
        expand(text, |name| self.get(name))
    }

    /// Whether `text` needs a variable that has no value, perhaps because its line in `.env` needs another.
    pub(super) fn lacks_any_in(&self, text: &str) -> bool {
        let with_any = |name: &str| Ok(Some(self.get(name).ok().flatten().unwrap_or_default()));
        self.expand(text).is_err() && expand(text, with_any).is_ok()
    }

    fn get(&self, name: &str) -> Result<Option<String>, String> {
        match env::var(name) {
            Ok(value) => Ok(Some(value)),
            Err(VarError::NotPresent) => {
                self.dotenv.as_ref().and_then(|all| all.get(name).cloned()).transpose()
            }
            Err(VarError::NotUnicode(_)) => Err(format!("the variable {name} is not valid UTF-8")),
        }
    }

    /// Parses `.env` and expands its values. Each can refer to the environment and to earlier lines.
    fn read_dotenv(&mut self) -> Result<(), Error> {
        let path = self.dotenv_path.clone();
        let saved = text::read_verbatim(&path, text::MAX_BYTES)?;
        let text = saved.replace("\r\n", "\n");
        let text = if text.contains('\n') { text } else { text::with_plain_line_ends(&text) };
        let error_at = |at: usize, problem| text::error_at(&path, &text.as_bytes()[..at], problem);

        let bytes_left = Cell::new(MAX_EXPANDED);
        let mut line = 1;
        let mut counted = 0;
        let definitions = dotenv::parse(&text).map_err(|(at, problem)| error_at(at, problem))?;
        for Definition { name, at, value } in definitions {
            line += text[counted..at].matches('\n').count();
            counted = at;
            let value = self.join(value, &bytes_left).map_err(|problem| {
                // A problem inherited from another variable already names the line where it arose.
                let is_placed = problem.starts_with(".env:");
                if is_placed { problem } else { format!(".env:{line}: in {name}, {problem}") }
            });
            self.dotenv.get_or_insert_default().insert(name.into(), value);
        }
        self.dotenv.get_or_insert_default();
        Ok(())
    }

    fn join(&self, parts: Vec<Part>, bytes_left: &Cell<usize>) -> Result<String, String> {
        let lookup = |name: &str| {
            let value = self.get(name)?;
            let left = bytes_left.get().checked_sub(value.as_ref().map_or(0, String::len));
            bytes_left.set(left.ok_or("the values expand to over 16 MiB")?);
            Ok(value)
        };
        let expanded = |part| match part {
            Part::Literal(text) => Ok(text),
            Part::Template(text) => expand(&text, lookup),
        };
        parts.into_iter().map(expanded).collect()
    }
}

/// Replaces the references in `text` in one pass, so a variable's value is never expanded again.
/// `$${` stands for a literal `${`.
pub(super) fn expand(
    text: &str,
    lookup: impl Fn(&str) -> Result<Option<String>, String>,
) -> Result<String, String> {
    expand_or(text, lookup, |name| {
        format!(
            "the variable {name} is not set; set it in the environment or in .env, or write \
             ${{{name}:-default}}"
        )
    })
}

/// As [`expand`], where `unset` gives the error for a variable that has neither a value nor a default.
pub(super) fn expand_or(
    mut text: &str,
    lookup: impl Fn(&str) -> Result<Option<String>, String>,
    unset: impl Fn(&str) -> String,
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
            || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '.')
            || default.is_some_and(|default| default.contains("${"))
        {
            // The message does not quote the reference, since it may be part of a secret.
            return Err(
                "a `${` starts neither ${NAME} nor ${NAME:-default}; write `$${` for a literal one"
                    .into(),
            );
        }
        match (lookup(name)?, default) {
            (Some(value), _) if !value.is_empty() || default.is_none() => expanded.push_str(&value),
            (_, Some(default)) => expanded.push_str(default),
            (_, None) => return Err(unset(name)),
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
