//! What a running host does for apps alone.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::control::apps::AppSlot;
use crate::system::blocking;
use crate::{App, Bundle, Error, Host, Usage};

type Done = BoxFuture<'static, Result<(), Error>>;

impl Host {
    /// Adds a place for an app, or changes the settings of one that was added in this way.
    ///
    /// If the state store has versions of an app of this name, its live one serves at once. The host does not
    /// store `app` itself: add it again after a restart, and on each host of a fleet. A reload keeps it.
    pub async fn add_app(&self, name: &str, app: App) -> Result<(), Error> {
        self.add_app_boxed(name, app).await
    }

    fn add_app_boxed(&self, name: &str, app: App) -> Done {
        Box::pin(blocking::uninterrupted(Arc::clone(&self.0.registry).add_app(name.into(), app)))
    }

    /// Stops serving an app from [`add_app`](Self::add_app), and sends its subscribers away. Its versions
    /// and its data stay, for whichever app is next added under that name.
    pub async fn remove_app(&self, name: &str) -> Result<(), Error> {
        self.remove_app_boxed(name, false).await
    }

    /// As [`remove_app`](Self::remove_app), and deletes the app's versions, key-value stores and sessions.
    /// Its files go too, unless it was given a [`data`](App::data) folder.
    pub async fn erase_app(&self, name: &str) -> Result<(), Error> {
        self.remove_app_boxed(name, true).await
    }

    fn remove_app_boxed(&self, name: &str, erase: bool) -> Done {
        Box::pin(blocking::uninterrupted(
            Arc::clone(&self.0.registry).remove_app(name.into(), erase),
        ))
    }

    /// The names of the apps, in alphabetical order.
    pub fn apps(&self) -> Vec<String> {
        self.0.registry.apps().iter().map(|app| app.name().into()).collect()
    }

    /// Measures an app's storage, and gives all that the app has used.
    pub async fn usage(&self, name: &str) -> Result<Usage, Error> {
        let app = self.app(name)?;
        app.measure().await.map(|()| app.usage())
    }

    /// The digests of those contents of a bundle that no kept version of an app has. A deploy needs to bring
    /// [only those](Bundle::with_only), and here `bundle` needs none.
    pub async fn lacking(&self, name: &str, bundle: &Bundle) -> Result<Vec<String>, Error> {
        self.app(name)?.lacking(bundle).await
    }

    pub(crate) fn app(&self, name: &str) -> Result<Arc<AppSlot>, Error> {
        self.0.registry.app(name).ok_or_else(|| self.0.registry.no_app(name))
    }

    /// The apps that a token manages.
    pub(crate) fn apps_of_token(&self, token: &[u8]) -> Vec<String> {
        let apps = self.0.registry.apps().into_iter();
        apps.filter(|app| app.has_token(token)).map(|app| app.name().into()).collect()
    }

    /// Where a browser reaches an app, such as `https://blog.example.com`, or nothing if that is not known.
    pub(super) fn origin_of_app(&self, name: &str) -> String {
        let Some((address, is_tls)) = *self.0.served_at.lock() else { return String::new() };
        let scheme = if is_tls { "https" } else { "http" };
        match self.0.registry.app(name).and_then(|app| app.description().host) {
            Some(host) => {
                let is_usual_port = address.port() == if is_tls { 443 } else { 80 };
                let port =
                    if is_usual_port { String::new() } else { format!(":{}", address.port()) };
                format!("{scheme}://{}{port}", host.replace('*', "preview"))
            }
            None => format!("{scheme}://{address}"),
        }
    }
}
