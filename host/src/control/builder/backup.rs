//! Backs up and restores the state of the host that a builder describes.

use std::path::Path;

use futures_util::future::BoxFuture;

use crate::control::fleet::HostStatus;
use crate::store::state::{StateDatabase, StateLocation, folder};
use crate::{Error, HostBuilder};

impl HostBuilder {
    /// Writes the versions, sessions and key-value stores, as they are at one moment, to a new file.
    ///
    /// Hosts can go on serving meanwhile. The file has secrets in it, and only its owner can read it.
    pub async fn export_state(&self, file: impl AsRef<Path>) -> Result<(), Error> {
        self.export_boxed(file.as_ref()).await
    }

    fn export_boxed<'a>(&'a self, file: &'a Path) -> BoxFuture<'a, Result<(), Error>> {
        Box::pin(self.export(file))
    }

    async fn export(&self, file: &Path) -> Result<(), Error> {
        let data = StateDatabase::new(self.location());
        if file.symlink_metadata().is_ok() {
            let problem = format!("{} is there already; name a new file", file.display());
            return Err(data.location.error(problem));
        }
        // An empty backup of a mistyped folder could later be taken for a real one.
        match &data.location {
            StateLocation::Folder(folder) if folder.join("state.sqlite3").exists() => {}
            StateLocation::Shared(_) => {}
            location => return Err(location.error("it has no state to export")),
        }
        data.export(file).await.map_err(|fault| data.error(fault))
    }

    /// Fills the state store from a file of [`export_state`](Self::export_state), which may have come
    /// from the other kind of store. It takes all of the file or none.
    ///
    /// No host may be running on the store, and it must be empty unless it is to be `replace`d.
    pub async fn import_state(&self, file: impl AsRef<Path>, replace: bool) -> Result<(), Error> {
        self.import_boxed(file.as_ref(), replace).await
    }

    fn import_boxed<'a>(
        &'a self,
        file: &'a Path,
        replace: bool,
    ) -> BoxFuture<'a, Result<(), Error>> {
        Box::pin(self.import(file, replace))
    }

    async fn import(&self, file: &Path, replace: bool) -> Result<(), Error> {
        let data = StateDatabase::new(self.location());
        let own = self
            .state
            .as_ref()
            .ok_or_else(|| data.location.error("an import needs a state folder to work in"))?;
        let _lock =
            folder::claim(own).map_err(|cause| StateLocation::Folder(own.clone()).error(cause))?;
        if data.is_shared() {
            let mut hosts =
                data.with_timeout(data.hosts(None)).await?.into_iter().map(HostStatus::from);
            if let Some(host) = hosts.find(|host| host.up) {
                return Err(data.location.error(format_args!(
                    "the host {} is using it; stop them all first",
                    host.name
                )));
            }
        }
        data.import(file, own, replace).await.map_err(|fault| data.error(fault))
    }
}
