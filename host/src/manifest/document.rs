//! A manifest's text: parsing it, expanding its variables, and pointing at its lines.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::part::{Part, SOURCES};
use super::variables::{self, MAX_EXPANDED, Variables};
use super::wording::reword;
use crate::Error;
use crate::notation::text;
use crate::supply::bundle::index::MANIFEST;

/// The keys that only a host's own manifest decides. A bundle's are ignored.
pub(super) const HOST_WIDE: &[&str] = &[
    "listen",
    "state",
    "trusted_proxies",
    "server",
    "tls",
    "admin",
    "log",
    "limits",
    "telemetry",
    "apps",
];

type Expander<'a> = &'a mut dyn FnMut(&str, usize) -> Result<String, Error>;

pub(super) struct Document {
    pub(super) path: PathBuf,
    text: String,
    /// Whether the text is not the file's own, but was made to say the same.
    is_translated: bool,
    /// Set for the manifest of a bundle: the app's name, and the only variables that it can use.
    app: Option<(String, BTreeMap<String, String>)>,
    /// If set, all that is outside this part is left out, with any variables in it.
    pub(super) part: Option<Part>,
}

impl Document {
    pub(super) fn read(path: &Path) -> Result<Self, Error> {
        let document = |text, is_translated| Self {
            text,
            is_translated,
            path: path.into(),
            app: None,
            part: None,
        };
        #[cfg(feature = "languages")]
        if let Some(text) = super::implied::manifest_for(path) {
            return Ok(document(text, true));
        }
        let written = document(text::read(path)?, false);
        #[cfg(feature = "languages")]
        if let Ok(table) = written.as_written()
            && super::spin::version_of(table.get_ref()).is_some()
        {
            let translated = super::spin::translate(table, written.folder());
            return translated
                .map(|text| document(text, true))
                .map_err(|(at, problem)| written.error_at(at, problem));
        }
        Ok(written)
    }

    /// The manifest that says what the file does, if the file is not a manifest itself.
    pub(super) fn translation(&self) -> Option<&str> {
        self.is_translated.then_some(&self.text)
    }

    pub(super) fn of_bundle(
        folder: &Path,
        app: &str,
        variables: &BTreeMap<String, String>,
    ) -> Result<Self, Error> {
        let text = text::read(&folder.join(MANIFEST))?;
        Ok(Self {
            text,
            is_translated: false,
            path: MANIFEST.into(),
            app: Some((app.into(), variables.clone())),
            part: None,
        })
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
        let mut table = self.as_written()?;
        if let Some(part) = self.part {
            part.cut_out(table.get_mut());
        }
        match &self.app {
            Some((app, variables)) => self.expand_for_app(table.get_mut(), app, variables)?,
            None => {
                self.expand_from_environment(table.get_mut().iter_mut().map(|(_, value)| value))?
            }
        }
        Ok(table)
    }

    /// The values that `wrack pack` goes by. Only what it builds from needs its variables to be set. Any
    /// other variable takes its default, or stays as it is written.
    pub(super) fn table_for_packing(&self) -> Result<toml::Spanned<DeTable<'_>>, Error> {
        let mut table = self.as_written()?;
        let mut sources = Vec::new();
        let mut others = Vec::new();
        for (key, value) in table.get_mut().iter_mut() {
            match &**key.get_ref() {
                "handlers_dir" => sources.push(value),
                "handlers" => {
                    for (key, value) in handlers(value).flat_map(|handler| handler.iter_mut()) {
                        let is_source = SOURCES.contains(&&**key.get_ref());
                        if is_source { &mut sources } else { &mut others }.push(value);
                    }
                }
                _ => others.push(value),
            }
        }
        self.expand_from_environment(sources.into_iter())?;
        for value in others {
            expand(value, &mut |text, _| {
                Ok(variables::expand(text, |_| Ok(None)).unwrap_or_else(|_| text.into()))
            })?;
        }
        Ok(table)
    }

    /// Whether it needs a variable that is not set. Any other fault is left to be found by parsing it.
    pub(super) fn lacks_variable(&self) -> bool {
        let mut variables = Variables::new(self.folder().join(".env"));
        let mut lacks = false;
        for (_, value) in self.as_written().iter_mut().flat_map(|table| table.get_mut().iter_mut())
        {
            let _ = expand(value, &mut |text, _| {
                variables.load()?;
                lacks |= variables.lacks_any_in(text);
                Ok(String::new())
            });
        }
        lacks
    }

    fn as_written(&self) -> Result<toml::Spanned<DeTable<'_>>, Error> {
        let table = DeTable::parse(&self.text).map_err(|error| self.explain_syntax(&error))?;
        // An empty file is refused, since an editor may also leave one for a moment while it saves.
        if table.get_ref().is_empty() {
            return Err(self.error_at(0, "the manifest is empty; add a handler and a route"));
        }
        Ok(table)
    }

    fn expand_from_environment<'a, 'b: 'a>(
        &self,
        mut values: impl Iterator<Item = &'a mut toml::Spanned<DeValue<'b>>>,
    ) -> Result<(), Error> {
        let mut variables = Variables::new(self.folder().join(".env"));
        values.try_for_each(|value| {
            expand(value, &mut |text, offset| {
                variables.load()?;
                variables.expand(text).map_err(|problem| self.error_at(offset, problem))
            })
        })
    }

    /// Drops what a host ignores in a bundle, and expands the rest.
    fn expand_for_app(
        &self,
        table: &mut DeTable<'_>,
        app: &str,
        given: &BTreeMap<String, String>,
    ) -> Result<(), Error> {
        for key in HOST_WIDE.iter().chain(&["handlers_dir"]) {
            table.remove(*key);
        }
        for handler in table.get_mut("handlers").into_iter().flat_map(handlers) {
            for key in SOURCES {
                handler.remove(*key);
            }
        }
        let bytes_left = Cell::new(MAX_EXPANDED);
        let lookup = |name: &str| {
            let left = bytes_left.get().checked_sub(given.get(name).map_or(0, String::len));
            bytes_left.set(left.ok_or("the variables expand to over 16 MiB")?);
            Ok(given.get(name).cloned())
        };
        let unset = |name: &str| {
            format!(
                "the variable {name} is not set; add `variables = {{ {name} = \"...\" }}` under \
                 [apps.{app}] in the host's manifest"
            )
        };
        table.iter_mut().try_for_each(|(_, value)| {
            expand(value, &mut |text, offset| {
                variables::expand_or(text, lookup, unset)
                    .map_err(|problem| self.error_at(offset, problem))
            })
        })
    }

    pub(super) fn error_at(&self, offset: usize, problem: impl Display) -> Error {
        // The lines of a translation would mean nothing to the reader.
        let offset = if self.is_translated { 0 } else { offset.min(self.text.len()) };
        text::error_at(&self.path, &self.text.as_bytes()[..offset], problem)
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

/// The table of each handler in the value of `handlers`.
fn handlers<'a, 'b>(
    value: &'a mut toml::Spanned<DeValue<'b>>,
) -> impl Iterator<Item = &'a mut DeTable<'b>> {
    let as_table = |value: &'a mut toml::Spanned<DeValue<'b>>| match value.get_mut() {
        DeValue::Table(table) => Some(table),
        _ => None,
    };
    as_table(value)
        .into_iter()
        .flat_map(|all| all.iter_mut())
        .filter_map(move |(_, one)| as_table(one))
}

/// Expands variables in strings that are already parsed, so that a value cannot inject TOML. `expander`
/// gets each string that has any, and its place in the text.
fn expand(value: &mut toml::Spanned<DeValue<'_>>, expander: Expander<'_>) -> Result<(), Error> {
    let offset = value.span().start;
    match value.get_mut() {
        DeValue::String(text) if text.contains("${") => {
            *text = expander(text, offset)?.into();
            Ok(())
        }
        DeValue::Array(items) => items.iter_mut().try_for_each(|item| expand(item, expander)),
        DeValue::Table(table) => table.iter_mut().try_for_each(|(_, item)| expand(item, expander)),
        _ => Ok(()),
    }
}
