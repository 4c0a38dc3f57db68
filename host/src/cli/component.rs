//! A component or an app that is named on the command line.

use std::ffi::OsString;
use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use bytes::Bytes;
use wrack::{Bundle, Manifest};

/// No host takes a larger component.
const MAX_COMPONENT: u64 = 1 << 30;

/// A file, an app's folder, or a reference to a registry.
#[derive(Clone)]
pub(crate) struct Source(PathBuf);

/// What a source turns out to be.
pub(crate) enum Content {
    Component(Bytes),
    App(Bundle),
}

impl Source {
    /// Reads a file or pulls a reference. A folder or a manifest is built and packed.
    pub(crate) async fn read(&self) -> anyhow::Result<Content> {
        let path = &self.0;
        if let Some(reference) = path.to_str().filter(|text| text.starts_with("oci://")) {
            return Self::identify(wrack::pull(reference).await?);
        }
        if path.is_dir()
            || Manifest::is_implied_by(path)
            || path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
        {
            return crate::pack::pack(Some(path)).await.map(Content::App);
        }
        let cannot = || format!("cannot read {self}");
        let file = File::open(path).with_context(cannot)?;
        let metadata = file.metadata().with_context(cannot)?;
        let mut bytes = Vec::new();
        (&file).take(64).read_to_end(&mut bytes).with_context(cannot)?;
        if Bundle::is_start(&bytes) && metadata.is_file() {
            return Bundle::read(path).map(Content::App).with_context(cannot);
        }
        ensure!(
            metadata.len() <= MAX_COMPONENT,
            "{self} is too large; a component has at most 1 GiB"
        );
        file.take(MAX_COMPONENT).read_to_end(&mut bytes).with_context(cannot)?;
        Self::identify(bytes.into())
    }

    fn identify(bytes: Bytes) -> anyhow::Result<Content> {
        Ok(if Bundle::is_start(&bytes) {
            Content::App(Bundle::parse(&bytes)?)
        } else {
            Content::Component(bytes)
        })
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
