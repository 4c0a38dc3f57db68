//! A component that is named on the command line.

use std::ffi::OsString;
use std::fmt;
use std::path::PathBuf;

use anyhow::Context;
use bytes::Bytes;

/// A file, or a reference to a registry.
#[derive(Clone)]
pub(crate) struct Source(PathBuf);

impl Source {
    pub(crate) async fn read(&self) -> anyhow::Result<Bytes> {
        match self.0.to_str().filter(|text| text.starts_with("oci://")) {
            Some(reference) => Ok(wrack::pull(reference).await?),
            None => std::fs::read(&self.0)
                .map(Into::into)
                .with_context(|| format!("cannot read {self}")),
        }
    }
}

impl From<OsString> for Source {
    fn from(text: OsString) -> Self {
        Self(text.into())
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.display().fmt(f)
    }
}
