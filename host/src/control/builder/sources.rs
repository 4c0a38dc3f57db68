//! Gets the components that a description names: builds them, pulls them and reads them.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::control::watch::ComponentFile;
use crate::deployment::{Source, Upload};
use crate::store::state::{Deployable, Store};
use crate::system::blocking;
use crate::{Error, HostBuilder};

pub(super) type Sources = BTreeMap<String, Result<Upload, Error>>;

impl HostBuilder {
    /// Runs the builds, and has each handler that was built take its component from the file.
    pub(super) async fn run_all_builds(&mut self) -> Result<(), Error> {
        for (_, handler) in self.handlers.iter_mut().filter(|_| !self.skip_builds) {
            if let Some(source) = &mut handler.source
                && let Some(file) = source.build().await?
            {
                *source = Source::File(file);
            }
        }
        Ok(())
    }

    /// Adds the handlers' own files to `paths`, and reads them all. A source that fails is not an error
    /// yet, since its handler may go on with what it has.
    pub(super) async fn read_sources(
        &self,
        paths: &mut BTreeMap<String, PathBuf>,
        store: &Store,
    ) -> Result<(Sources, BTreeMap<String, ComponentFile>), Error> {
        let mut sources = Sources::new();
        let mut pulls = Vec::new();
        for (name, handler) in &self.handlers {
            match &handler.source {
                Some(Source::File(path)) => {
                    paths.insert(name.clone(), path.clone());
                }
                Some(Source::Bytes(bytes)) => {
                    let upload = Upload::new(bytes.clone(), "the builder's bytes".into()).await;
                    sources.insert(name.clone(), Ok(upload));
                }
                Some(source) if let Some((reference, is_pinned)) = source.reference() => {
                    // What a digest names never changes, so a registry that is down must not matter.
                    let history = store.history(Deployable::Handler, name).await?;
                    if !is_pinned || history.source_reference.as_deref() != Some(reference) {
                        pulls.push(async move { (name.clone(), pull(reference).await) });
                    }
                }
                _ => {}
            }
        }
        sources.extend(futures_util::future::join_all(pulls).await);

        let file =
            |(name, path): (&String, &PathBuf)| (name.clone(), ComponentFile::new(path.clone()));
        let mut files: BTreeMap<_, _> = paths.iter().map(file).collect();
        let reads =
            files.iter_mut().map(|(name, file)| async { (name.clone(), file.read().await) });
        sources.extend(blocking::concurrently(reads.collect()).await);
        Ok((sources, files))
    }
}

#[cfg(feature = "oci")]
async fn pull(reference: &str) -> Result<Upload, Error> {
    Ok(Upload::new(crate::pull(reference).await?, reference.into()).await)
}

#[cfg(not(feature = "oci"))]
fn pull(_: &str) -> std::future::Pending<Result<Upload, Error>> {
    unreachable!("no source has a reference")
}
