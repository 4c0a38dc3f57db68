//! A bundle: all of an app in one file.

pub(crate) mod format;
pub(crate) mod index;
pub(crate) mod packer;
pub(crate) mod paths;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use self::format::Head;
use self::index::Index;
use crate::Error;

/// An app in one file: its manifest, its components, and the files that the manifest names.
///
/// ```no_run
/// # async fn run(host: wrack::Host) -> Result<(), wrack::Error> {
/// let bundle = wrack::Bundle::pack("examples/blog").await?;
/// host.deploy("blog", bundle).await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Bundle {
    pub(crate) index: Arc<Index>,
    /// The index as it is written.
    pub(crate) json: Bytes,
    digest: String,
    /// By digest. A bundle that is being sent to a host may leave out those that the host has.
    pub(crate) contents: BTreeMap<String, Bytes>,
    pub(crate) notes: Vec<String>,
}

impl Bundle {
    pub(crate) fn new(index: Index, contents: BTreeMap<String, Bytes>) -> Result<Self, Error> {
        index.check().map_err(Error::bundle)?;
        let json = serde_json::to_vec(&index).expect("an index is plain data");
        let digest = format::sha256(&json);
        Ok(Self { index: Arc::new(index), json: json.into(), digest, contents, notes: Vec::new() })
    }

    /// Whether bytes start as a bundle's do, and so are not a component's.
    pub fn is_start(bytes: &[u8]) -> bool {
        bytes.starts_with(format::MAGIC.as_bytes())
    }

    /// Checks every byte of a bundle against its digests.
    pub fn parse(bytes: &Bytes) -> Result<Self, Error> {
        let (Head { index, digest, json }, contents) =
            format::parse(bytes).map_err(Error::bundle)?;
        let contents = contents.into_iter().map(|(digest, range)| (digest, bytes.slice(range)));
        Ok(Self {
            index: Arc::new(index),
            json: bytes.slice(json),
            digest,
            contents: contents.collect(),
            notes: Vec::new(),
        })
    }

    /// Reads and checks a file. It reads no more than the file's index says that it has. Blocks.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let file = File::open(path).map_err(Error::reading(path))?;
        let mut bytes = Vec::new();
        let read = |bytes: &mut _, most| {
            (&file).take(most).read_to_end(bytes).map_err(Error::reading(path))
        };
        while read(&mut bytes, 1 << 20)? > 0 {
            if let Some(head) = Head::parse(&bytes).map_err(Error::bundle)? {
                // One byte more shows whether anything follows the end.
                let rest = (head.full_length() + 1).saturating_sub(bytes.len() as u64);
                read(&mut bytes, rest)?;
                break;
            }
        }
        Self::parse(&bytes.into())
    }

    /// The bundle as a file. The same app always gives the same bytes.
    pub fn to_bytes(&self) -> Bytes {
        let contents = self.contents.iter().map(|(digest, content)| (&**digest, &**content));
        format::write(&self.json, contents).into()
    }

    /// The SHA-256 of its index, in hexadecimal, which is the digest of its [`Version`](crate::Version).
    pub fn digest(&self) -> &str {
        &self.digest
    }

    /// The name and the component's size of each handler.
    pub fn handlers(&self) -> impl Iterator<Item = (&str, u64)> {
        self.index.handlers.iter().map(|(name, entry)| (&**name, entry.size))
    }

    /// The component of one of its handlers, unless its content has been [left out](Self::with_only).
    pub fn component(&self, handler: &str) -> Option<Bytes> {
        self.contents.get(&self.index.handlers.get(handler)?.sha256).cloned()
    }

    /// The path and size of each file.
    pub fn files(&self) -> impl Iterator<Item = (&str, u64)> {
        self.index.files.iter().map(|(path, entry)| (&**path, entry.size))
    }

    /// What [`pack`](Self::pack) left out, each in a sentence.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The same bundle with only the contents that have these digests, to send to a host that
    /// [lacks](crate::Host::lacking) only those.
    #[must_use]
    pub fn with_only(&self, digests: &[String]) -> Self {
        let kept = digests.iter().filter_map(|digest| self.contents.get_key_value(digest));
        let contents = kept.map(|(digest, content)| (digest.clone(), content.clone())).collect();
        Self { contents, ..self.clone() }
    }
}

impl From<Bundle> for Bytes {
    fn from(bundle: Bundle) -> Self {
        bundle.to_bytes()
    }
}

impl fmt::Debug for Bundle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bundle").field("digest", &self.digest).finish_non_exhaustive()
    }
}
