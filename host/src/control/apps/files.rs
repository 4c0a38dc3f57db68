//! One app's files: their indexes, and unpacking them from an upload or from the state store.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use super::services::AppServices;
use super::workspace::Tree;
use crate::pipeline::middleware::OtherVersions;
use crate::store::state::History;
use crate::supply::bundle::format;
use crate::supply::bundle::index::Index;
use crate::system::blocking;
use crate::{Bundle, Error};

/// Every unpacked file has this time, so that none counts as older than another.
const MODIFIED: Duration = Duration::from_secs(946_684_800);

/// Contents from the store are written to disk once there are this many bytes of them in memory.
const BYTES_AT_ONCE: usize = 8 << 20;

type PathsByDigest = BTreeMap<String, Vec<String>>;

pub(super) struct AppFiles {
    services: Arc<AppServices>,
    /// The folder that has each content once.
    contents: PathBuf,
    /// The contents in that folder that this process has written or checked.
    verified: Mutex<HashSet<String>>,
    /// The indexes of kept versions that have been needed, by digest.
    indexes: Mutex<HashMap<String, Arc<Index>>>,
    /// The digests of the versions whose pages the public may have, the latest first.
    public: Mutex<Vec<String>>,
}

impl AppFiles {
    pub(super) fn new(app: &str, services: &Arc<AppServices>) -> Arc<Self> {
        Arc::new(Self {
            services: Arc::clone(services),
            contents: services.workspace.of_app(app).join("contents"),
            verified: Mutex::default(),
            indexes: Mutex::default(),
            public: Mutex::default(),
        })
    }

    /// Notes the history that is now in service.
    pub(super) fn follow(&self, history: &History) {
        self.indexes.lock().retain(|digest, _| history.digests().any(|kept| kept == digest));
        // Another host may have switched to a staged version a moment before this one does.
        let is_public = |rollout: &crate::Rollout| matches!(rollout, crate::Rollout::Canary(_));
        let staged =
            history.staged.iter().filter(|staged| staged.rollout.as_ref().is_none_or(is_public));
        let versions = history.public_versions().map(|version| &version.digest);
        *self.public.lock() =
            staged.map(|staged| &staged.digest).chain(versions).cloned().collect();
    }

    pub(super) async fn index(&self, digest: &str) -> Result<Arc<Index>, Error> {
        if let Some(index) = self.indexes.lock().get(digest) {
            return Ok(Arc::clone(index));
        }
        let json = self.stored(digest, "its index").await?;
        let index = Arc::new(
            blocking::run(move || format::parse_index(&json)).await.map_err(Error::bundle)?,
        );
        self.remember(digest, &index);
        Ok(index)
    }

    pub(super) fn remember(&self, digest: &str, index: &Arc<Index>) {
        self.indexes.lock().insert(digest.into(), Arc::clone(index));
    }

    /// The contents of `index` that no version in `history` has.
    ///
    /// The store may have them for another app. That must not show, or one app could learn what another has.
    pub(super) async fn lacking(
        &self,
        index: &Index,
        history: &History,
    ) -> Result<BTreeSet<String>, Error> {
        let mut lacking: HashSet<_> =
            index.entries().map(|entry| (&*entry.sha256, entry.size)).collect();
        for digest in Vec::from_iter(history.digests()).into_iter().rev() {
            if lacking.is_empty() {
                break;
            }
            match self.index(digest).await {
                Ok(kept) => {
                    let had: HashSet<_> =
                        kept.entries().map(|entry| (&*entry.sha256, entry.size)).collect();
                    lacking.retain(|content| !had.contains(content));
                }
                // A damaged version is mended by sending all of it again.
                Err(Error::Bundle { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(lacking.into_iter().map(|(digest, _)| digest.into()).collect())
    }

    async fn stored(&self, digest: &str, what: &str) -> Result<Bytes, Error> {
        let content = self.services.repository.store.content(digest).await?;
        content.ok_or_else(|| {
            Error::bundle(format_args!("the stored copy of {what} is missing or altered"))
        })
    }

    /// Makes a folder with the files of `index`. It writes only the contents that are not on disk already.
    pub(super) async fn unpack(
        self: &Arc<Self>,
        index: &Arc<Index>,
        upload: Option<&Bundle>,
    ) -> Result<Arc<Tree>, Error> {
        let files = Arc::clone(self);
        let listed = Arc::clone(index);
        let linking = blocking::run(move || files.link_all(&listed));
        let (tree, missing) = linking.await.map_err(cannot_unpack)?;

        let mut batch = Vec::new();
        let mut bytes = 0;
        let mut missing = missing.into_iter().peekable();
        while let Some((digest, paths)) = missing.next() {
            let content = match upload.and_then(|bundle| bundle.contents.get(&digest)) {
                Some(content) => content.clone(),
                None => self.stored(&digest, &paths[0]).await?,
            };
            bytes += content.len();
            batch.push((digest, paths, content));
            if bytes >= BYTES_AT_ONCE || missing.peek().is_none() {
                let files = Arc::clone(self);
                let tree = Arc::clone(&tree);
                let batch = std::mem::take(&mut batch);
                let writing = blocking::run(move || {
                    batch.iter().try_for_each(|(digest, paths, content)| {
                        files.write(tree.path(), digest, paths, content)
                    })
                });
                writing.await.map_err(cannot_unpack)?;
                bytes = 0;
            }
        }
        Ok(tree)
    }

    /// Makes a tree, and links into it what is on disk. Returns the paths that are left, by content.
    fn link_all(&self, index: &Index) -> io::Result<(Arc<Tree>, PathsByDigest)> {
        let tree = self.services.workspace.new_tree()?;
        fs::create_dir_all(&self.contents)?;
        for folder in index.all_folders() {
            fs::create_dir(tree.path().join(folder))?;
        }
        let mut missing = BTreeMap::<_, Vec<_>>::new();
        for (path, entry) in &index.files {
            let digest = &entry.sha256;
            if !self.is_on_disk(digest)
                || fs::hard_link(self.contents.join(digest), tree.path().join(path)).is_err()
            {
                missing.entry(digest.clone()).or_default().push(path.clone());
            }
        }
        Ok((Arc::new(tree), missing))
    }

    /// Nothing is flushed to disk as it is unpacked, so what an earlier process left is checked once.
    fn is_on_disk(&self, digest: &str) -> bool {
        if self.verified.lock().contains(digest) {
            return true;
        }
        let is_whole = fs::read(self.contents.join(digest))
            .is_ok_and(|found| format::sha256(&found) == digest);
        if is_whole {
            self.verified.lock().insert(digest.into());
        }
        is_whole
    }

    /// Writes one content at each of its paths in a tree, and keeps it for the next tree.
    fn write(&self, tree: &Path, digest: &str, paths: &[String], content: &[u8]) -> io::Result<()> {
        let first = tree.join(&paths[0]);
        let write = |path: &Path| {
            let mut file = File::create_new(path)?;
            file.write_all(content)?;
            file.set_modified(UNIX_EPOCH + MODIFIED)
        };
        write(&first)?;
        for path in paths[1..].iter().map(|path| tree.join(path)) {
            fs::hard_link(&first, &path).or_else(|_| write(&path))?;
        }
        let kept = self.contents.join(digest);
        let _ = fs::remove_file(&kept);
        if fs::hard_link(&first, kept).is_ok() {
            self.verified.lock().insert(digest.into());
        }
        Ok(())
    }

    /// Deletes, in the background, the contents that no tree links to any more.
    pub(super) fn prune(self: &Arc<Self>) {
        let files = Arc::clone(self);
        tokio::task::spawn_blocking(move || {
            for entry in files.contents.read_dir().into_iter().flatten().flatten() {
                if entry.metadata().is_ok_and(|metadata| metadata.nlink() == 1) {
                    files.verified.lock().remove(&*entry.file_name().to_string_lossy());
                    let _ = fs::remove_file(entry.path());
                }
            }
        });
    }

    async fn open_content(self: &Arc<Self>, digest: &str) -> Result<File, Error> {
        let files = Arc::clone(self);
        let name = digest.to_owned();
        let opening = blocking::run(move || {
            files.is_on_disk(&name).then(|| File::open(files.contents.join(name)))
        });
        if let Some(Ok(file)) = opening.await {
            return Ok(file);
        }
        let content = self.stored(digest, "a file").await?;
        let files = Arc::clone(self);
        let name = digest.to_owned();
        let writing = blocking::run(move || {
            let tree = files.services.workspace.new_tree()?;
            files.write(tree.path(), &name, std::slice::from_ref(&name), &content)?;
            File::open(tree.path().join(name))
        });
        writing.await.map_err(cannot_unpack)
    }
}

impl OtherVersions for Arc<AppFiles> {
    fn open<'a>(&'a self, path: &'a str) -> BoxFuture<'a, Option<(File, String)>> {
        Box::pin(async move {
            let versions = self.public.lock().clone();
            for version in versions {
                if let Ok(index) = self.index(&version).await
                    && let Some(entry) = index.files.get(path)
                {
                    return Some((
                        self.open_content(&entry.sha256).await.ok()?,
                        entry.sha256.clone(),
                    ));
                }
            }
            None
        })
    }
}

#[allow(clippy::needless_pass_by_value, reason = "it is given to `map_err`")]
fn cannot_unpack(cause: io::Error) -> Error {
    Error::State { store: "the folder for apps' files".into(), problem: cause.to_string() }
}
