//! A manifest's text: parsing it, expanding its variables, and pointing at its lines.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::schema;
use super::variables::Variables;
use crate::Error;
use crate::error::nearest;
use crate::notation::text;

pub(super) struct Document {
    pub(super) path: PathBuf,
    text: String,
}

impl Document {
    pub(super) fn read(path: &Path) -> Result<Self, Error> {
        Ok(Self { text: text::read(path)?, path: path.into() })
    }

    /// The folder that the manifest's paths are relative to.
    pub(super) fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    pub(super) fn parse<T: DeserializeOwned>(&self) -> Result<T, Error> {
        T::deserialize(Deserializer::from(self.table()?)).map_err(|error| self.explain(&error))
    }

    /// The manifest's values, with their variables expanded.
    pub(super) fn table(&self) -> Result<toml::Spanned<DeTable<'_>>, Error> {
        let mut table = DeTable::parse(&self.text).map_err(|error| self.explain_syntax(&error))?;
        // An empty file is refused, since an editor may also leave one for a moment while it saves.
        if table.get_ref().is_empty() {
            return Err(self.error_at(0, "the manifest is empty; add a handler and a route"));
        }
        let mut variables = Variables::new(self.folder().join(".env"));
        for (_, value) in table.get_mut().iter_mut() {
            self.expand(value, &mut variables)?;
        }
        Ok(table)
    }

    /// Expands variables in strings that are already parsed, so that a value cannot inject TOML.
    fn expand(
        &self,
        value: &mut toml::Spanned<DeValue<'_>>,
        variables: &mut Variables,
    ) -> Result<(), Error> {
        let offset = value.span().start;
        match value.get_mut() {
            DeValue::String(text) if text.contains("${") => {
                variables.load()?;
                let expanded =
                    variables.expand(text).map_err(|problem| self.error_at(offset, problem))?;
                *text = expanded.into();
                Ok(())
            }
            DeValue::Array(items) => {
                items.iter_mut().try_for_each(|item| self.expand(item, variables))
            }
            DeValue::Table(table) => {
                table.iter_mut().try_for_each(|(_, item)| self.expand(item, variables))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn error_at(&self, offset: usize, problem: impl Display) -> Error {
        text::error_at(&self.path, &self.text.as_bytes()[..offset.min(self.text.len())], problem)
    }

    /// Explains a syntax error. If its line has a curly quote or an unusual space, as pasted text
    /// often does, the message names that character, since it looks like an ASCII one.
    fn explain_syntax(&self, error: &toml::de::Error) -> Error {
        let offset = error.span().unwrap_or_default().start;
        let line_index = self.text.bytes().take(offset).filter(|&b| b == b'\n').count();
        let line = self.text.lines().nth(line_index);
        let is_lookalike =
            |c: &char| "“”‘’\u{200b}".contains(*c) || (c.is_whitespace() && !c.is_ascii());
        match line.unwrap_or_default().chars().find(is_lookalike) {
            Some(c) => self.error_at(
                offset,
                format_args!(
                    "{}; the line has U+{:04X}, which is not a plain space or quote",
                    error.message(),
                    u32::from(c)
                ),
            ),
            None => self.explain(error),
        }
    }

    pub(super) fn explain(&self, error: &toml::de::Error) -> Error {
        self.error_at(error.span().unwrap_or_default().start, reword(error.message()))
    }
}

/// Puts serde's messages in a manifest's terms.
fn reword(message: &str) -> String {
    // "unknown field `tiemout`, expected one of `memory`, `timeout`"
    if let Some((key, known)) =
        message.strip_prefix("unknown field `").and_then(|rest| rest.rsplit_once("`, expected "))
    {
        let known = known.split('`').skip(1).step_by(2);
        let places = schema::places_of(key);
        if places.is_empty() || known.clone().any(|name| nearest::is_near(key, name)) {
            return format!("unknown key `{key}`{}", nearest::suggest(key, known));
        }
        return format!("unknown key `{key}` here; it belongs {}", places.join(" or "));
    }
    if let Some(key) = message
        .strip_suffix("`, there are no fields")
        .and_then(|m| m.strip_prefix("unknown field `"))
    {
        return format!("unknown key `{key}`; this takes no options");
    }
    // "invalid type: string "hunter2", expected a map". The string may be an expanded secret.
    let message = match message
        .strip_prefix("invalid type: string \"")
        .and_then(|rest| rest.rsplit_once("\", "))
    {
        Some((_, expected)) => format!("invalid type: a string, {expected}"),
        None => message.into(),
    };
    let rewordings = [
        ("missing field", "missing key"),
        ("unknown variant", "unknown value"),
        ("a sequence", "a list"),
        ("a map", "a table"),
    ];
    rewordings.iter().fold(message, |message, (theirs, ours)| message.replace(theirs, ours))
}
