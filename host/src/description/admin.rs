//! The admin API's settings.

use std::fmt;
use std::path::PathBuf;

use crate::{RecentLog, ServerBuilder};

/// Where the admin API listens. Whoever reaches it can deploy, but can grant no more than
/// the host's own description allows.
///
/// ```no_run
/// # async fn run(host: wrack::Host) -> Result<(), wrack::Error> {
/// let admin = wrack::Admin::builder().socket_in(".wrack").bind(host).await?;
/// tokio::spawn(admin.serve(std::future::pending()));
/// # Ok(()) }
/// ```
#[derive(Clone, PartialEq, Eq)]
#[must_use]
pub struct AdminBuilder {
    pub(crate) folder: Option<PathBuf>,
    /// The address to listen on, and the token that it requires.
    pub(crate) tcp: Option<(String, String)>,
    pub(crate) read_tokens: Vec<String>,
    /// The server for the TCP address.
    pub(crate) server: ServerBuilder,
    pub(crate) max_upload: usize,
    pub(crate) recent_log: Option<RecentLog>,
}

impl AdminBuilder {
    pub(crate) fn new() -> Self {
        Self {
            folder: None,
            tcp: None,
            read_tokens: Vec::new(),
            server: ServerBuilder::new().max_connections(100),
            max_upload: 256 << 20,
            recent_log: None,
        }
    }

    /// Listens on `admin.sock` in a state folder, with no token. The folder's permissions guard it.
    pub fn socket_in(self, folder: impl Into<PathBuf>) -> Self {
        Self { folder: Some(folder.into()), ..self }
    }

    /// Listens on a TCP address of its own, for clients that send `Authorization: Bearer TOKEN`.
    ///
    /// This token may do everything. An [app's](crate::App::token) and a [reader's](Self::read_token) are
    /// accepted too.
    pub fn listen(self, address: impl Into<String>, token: impl Into<String>) -> Self {
        Self { tcp: Some((address.into(), token.into())), ..self }
    }

    /// Accepts a token that can read the status, the metrics and the list of failures, and nothing else.
    pub fn read_token(mut self, token: impl Into<String>) -> Self {
        self.read_tokens.push(token.into());
        self
    }

    /// Speaks TLS on the TCP address. With several certificates, it chooses as a
    /// [server](ServerBuilder::add_certificate) does.
    #[cfg(feature = "tls")]
    pub fn add_certificate(
        self,
        certificate: impl AsRef<std::path::Path>,
        key: impl AsRef<std::path::Path>,
    ) -> Self {
        Self { server: self.server.add_certificate(certificate, key), ..self }
    }

    /// Offers these lines at `/logs`, and in the dashboard.
    pub fn recent_log(self, log: RecentLog) -> Self {
        Self { recent_log: Some(log), ..self }
    }

    /// Limits the size of an uploaded component, or of a bundle when it is unpacked. The default is 256 MiB.
    pub fn max_upload(self, bytes: usize) -> Self {
        Self { max_upload: bytes, ..self }
    }
}

impl fmt::Debug for AdminBuilder {
    /// Leaves out the token.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let address = self.tcp.as_ref().map(|(address, _)| address);
        f.debug_struct("AdminBuilder")
            .field("folder", &self.folder)
            .field("listen", &address)
            .finish_non_exhaustive()
    }
}
