//! `[[middleware]]` entries, whose keys depend on which middleware they `use`.

use std::collections::BTreeMap;

use serde::de::{DeserializeOwned, IntoDeserializer};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::document::Document;
use crate::Error;
use crate::error::nearest;
use crate::pipeline::middleware::{Catalogue, Middleware, Options, list_builtins};

type Constructor =
    dyn Fn(Spanned<DeTable<'_>>) -> Result<Middleware, toml::de::Error> + Send + Sync;

/// The middleware that a manifest can name.
pub(super) struct KnownMiddleware(BTreeMap<String, Box<Constructor>>);

impl Catalogue for KnownMiddleware {
    fn list<T: Options>(&mut self) {
        self.add(T::NAME.into(), T::into_middleware);
    }
}

impl KnownMiddleware {
    pub(super) fn builtin() -> Self {
        let mut known = Self(BTreeMap::new());
        list_builtins(&mut known);
        known
    }

    pub(super) fn names(&self) -> Vec<String> {
        self.0.keys().cloned().collect()
    }

    pub(super) fn add<T: DeserializeOwned>(
        &mut self,
        name: String,
        make: impl Fn(T) -> Middleware + Send + Sync + 'static,
    ) {
        self.0.insert(
            name,
            Box::new(move |options| T::deserialize(options.into_deserializer()).map(&make)),
        );
    }

    pub(super) fn read(&self, document: &Document) -> Result<Vec<Middleware>, Error> {
        let entries = document.table()?.into_inner().remove("middleware").map(Spanned::into_inner);
        let Some(DeValue::Array(entries)) = entries else { return Ok(Vec::new()) };
        let tables =
            entries.into_iter().filter_map(|entry| match (entry.span(), entry.into_inner()) {
                (span, DeValue::Table(table)) => Some(Spanned::new(span, table)),
                _ => None,
            });
        tables.map(|table| self.read_entry(document, table)).collect()
    }

    fn read_entry(
        &self,
        document: &Document,
        mut table: Spanned<DeTable<'_>>,
    ) -> Result<Middleware, Error> {
        let start = table.span().start;
        let mut take = |key: &str| {
            let value = table
                .get_mut()
                .remove(key)
                .map(|value| serde::Deserialize::deserialize(value.into_deserializer()));
            value.transpose().map_err(|error| document.explain(&error))
        };
        let name: Option<String> = take("use")?;
        let path: Option<String> = take("path")?;
        let host: Option<String> = take("host")?;

        let name = name.ok_or_else(|| document.error_at(start, "missing key `use`"))?;
        let make = self.0.get(&name).ok_or_else(|| {
            let advice = nearest::suggest(&name, self.0.keys().map(String::as_str));
            document.error_at(start, format_args!("there is no middleware named `{name}`{advice}"))
        })?;
        let mut middleware =
            make(table).map_err(|error| document.explain(&error))?.relative_to(document.folder());
        if let Some(path) = path {
            middleware = middleware.path(path);
        }
        if let Some(host) = host {
            middleware = middleware.host(host);
        }
        Ok(middleware)
    }
}
