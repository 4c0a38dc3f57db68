//! A value of the manifest that knows where it was written, so that an error can point at it.

use std::ops::Range;

use schemars::JsonSchema;
use serde::Deserialize;

/// A value, with its place in the text. TOML's own type for that has no schema.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
pub(super) struct Spanned<T>(#[schemars(with = "T")] toml::Spanned<T>);

impl<T> Spanned<T> {
    pub(super) fn get_ref(&self) -> &T {
        self.0.get_ref()
    }

    pub(super) fn span(&self) -> Range<usize> {
        self.0.span()
    }
}
