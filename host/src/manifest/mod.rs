//! Turns `wrack.toml` into calls on the public builders, and does nothing else.

mod document;
mod schema;
mod text;
mod values;
mod variables;

use std::fmt;
use std::path::Path;

use self::document::Document;
use self::schema::Root;
use crate::{Admin, Builder, Error, ServerBuilder};

/// A parsed `wrack.toml`.
///
/// ```no_run
/// # async fn run() -> Result<(), wrack::Error> {
/// let manifest = wrack::Manifest::load("wrack.toml")?;
/// let host = manifest.apply(wrack::Host::builder())?.build().await?;
/// let server = manifest.server().bind(manifest.listen()).await?;
/// # Ok(()) }
/// ```
pub struct Manifest {
    document: Document,
    root: Root,
}

impl Manifest {
    /// The address that a manifest without `listen` asks for.
    pub const DEFAULT_LISTEN: &str = "127.0.0.1:9292";

    /// Reads a manifest, and expands its `${VAR}`s from the environment and the `.env` beside it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let document = Document::read(path.as_ref())?;
        let root: Root = document.parse()?;
        if let Some(table) = root.handlers.values().find(|table| table.get_ref().has_two_sources())
        {
            let problem = "a handler has either `component` or `crate`, not both";
            return Err(document.error_at(table.span().start, problem));
        }
        if let Some(address) = root.admin.listen.as_ref().filter(|_| !root.admin.has_token()) {
            let problem = "the admin API will not listen on TCP without a `token`";
            return Err(document.error_at(address.span().start, problem));
        }
        Ok(Self { document, root })
    }

    /// The address to listen on.
    pub fn listen(&self) -> &str {
        self.root.listen.as_ref().map_or(Self::DEFAULT_LISTEN, |address| &address.0)
    }

    /// A server with the manifest's timeouts and limits.
    pub fn server(&self) -> ServerBuilder {
        self.root.server.apply(crate::Server::builder())
    }

    /// The admin API, with the manifest's address, token and limit.
    pub fn admin(&self) -> Admin {
        self.root.admin.apply(Admin::new())
    }

    /// Adds the manifest's handlers, routes and limits to `builder`, and checks them.
    ///
    /// Its routes can name the handlers and native services that `builder` already has.
    pub fn apply(&self, builder: Builder) -> Result<Builder, Error> {
        let builder = self.root.apply(builder, self.document.folder());
        match builder.routes() {
            Ok(_) => Ok(builder),
            Err(error) => Err(self.locate(error, builder.route_count())),
        }
    }

    /// Points an error at the line that caused it, if one of the manifest's did.
    fn locate(&self, error: Error, route_count: usize) -> Error {
        let Root { handlers, routes, handlers_dir, .. } = &self.root;
        let span = match &error {
            Error::Handler { name, .. } => handlers.get(name).map(toml::Spanned::span),
            Error::Route { index, .. } => {
                (index + routes.len()).checked_sub(route_count).map(|ours| routes[ours].span())
            }
            _ => handlers_dir.as_ref().map(toml::Spanned::span),
        };
        match span {
            Some(span) => self.document.error_at(span.start, error),
            None => error,
        }
    }
}

impl fmt::Debug for Manifest {
    /// Leaves out the content, in which secrets have been expanded.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Manifest").field("path", &self.document.path).finish_non_exhaustive()
    }
}
