//! The HTTP clients behind outbound requests, which check each resolved address before they connect to
//! it.

use std::error::Error as _;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use std::{io, iter, vec};

use futures_util::future::BoxFuture;
use http::Uri;
use http::uri::{Authority, Scheme};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::dns::Name;
use hyper_util::client::legacy::{self, Client};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use lru::LruCache;
use parking_lot::Mutex;
use tokio::sync::OnceCell;
use wasmtime_wasi_http::{Error, WasiBody};

use super::allowed::AddressScope;
use super::pool::Pool;
use super::public::is_public;

#[cfg(feature = "tls")]
type Connector = hyper_rustls::HttpsConnector<HttpConnector<Resolver>>;
#[cfg(not(feature = "tls"))]
type Connector = HttpConnector<Resolver>;

/// The pools that were used longest ago are closed when there are more than this.
const MAX_POOLS: NonZeroUsize = NonZeroUsize::new(1024).unwrap();

/// So large that no number of unread responses, each within its stream's window, can stall the others.
const CONNECTION_WINDOW: u32 = (1 << 31) - 1;

pub(super) type Connections = Pool<Client<Connector, WasiBody>>;

#[derive(PartialEq, Eq, Hash)]
pub(super) struct Origin(Option<Scheme>, Option<Authority>);

impl Origin {
    pub(super) fn of(url: &Uri) -> Self {
        Self(url.scheme().cloned(), url.authority().cloned())
    }
}

/// Handlers share no connections, so that one cannot use up another's streams. Nor does a request that only a
/// wildcard allows reuse a connection that was opened for an exactly named host.
type PoolKey = (Arc<str>, Origin, AddressScope);

pub(crate) struct HttpClients {
    /// By [`AddressScope`].
    connectors: [OnceCell<Connector>; 2],
    pools: Mutex<LruCache<PoolKey, Arc<Connections>>>,
}

impl Default for HttpClients {
    fn default() -> Self {
        Self { connectors: Default::default(), pools: LruCache::sparse(MAX_POOLS).into() }
    }
}

impl HttpClients {
    /// Sends a request that the host makes itself. The operator configured its URL, so any address is
    /// allowed.
    #[cfg(any(feature = "oci", feature = "telemetry"))]
    pub(crate) async fn send(
        &self,
        request: http::Request<bytes::Bytes>,
    ) -> Result<http::Response<crate::Body>, String> {
        use http_body_util::{BodyExt, Full};
        let request =
            request.map(|bytes| Full::new(bytes).map_err(|never| match never {}).boxed_unsync());
        let pool =
            self.connections("".into(), Origin::of(request.uri()), AddressScope::Anywhere).await;
        let pool = pool.map_err(|error| error.to_string())?;
        let response = pool.watch().wait_for(pool.client.request(request)).await;
        let response =
            response.map_err(|error| causes(&error).last().unwrap_or(&error).to_string())?;
        Ok(response.map(crate::Body::new))
    }

    pub(super) async fn connections(
        &self,
        handler: Arc<str>,
        origin: Origin,
        scope: AddressScope,
    ) -> Result<Arc<Connections>, Error> {
        let start = || {
            let mut http = HttpConnector::new_with_resolver(Resolver(scope));
            http.set_nodelay(true);
            http.set_connect_timeout(Some(Duration::from_secs(10)));
            connector(http)
        };
        let connector = self.connectors[scope as usize].get_or_try_init(start).await?;
        let new = || {
            let client = Client::builder(TokioExecutor::new())
                .pool_timer(TokioTimer::new())
                .pool_max_idle_per_host(32)
                .pool_idle_timeout(Duration::from_secs(30))
                .http1_allow_obsolete_multiline_headers_in_responses(true)
                .http2_initial_connection_window_size(CONNECTION_WINDOW)
                .build(connector.clone());
            Arc::new(Pool::new(client))
        };
        let mut pools = self.pools.lock();
        let pool = pools.get_or_insert_mut((handler, origin, scope), new);
        if pool.is_silent() {
            *pool = new();
        }
        Ok(Arc::clone(pool))
    }
}

#[cfg(feature = "telemetry")]
impl crate::observe::telemetry::Transport for HttpClients {
    async fn exchange(
        &self,
        request: http::Request<bytes::Bytes>,
    ) -> Result<(http::StatusCode, bytes::Bytes), String> {
        let (head, body) = self.send(request).await?.into_parts();
        Ok((head.status, body.into_bytes(64 << 10).await.unwrap_or_default()))
    }
}

#[cfg(feature = "tls")]
async fn connector(mut http: HttpConnector<Resolver>) -> Result<Connector, Error> {
    let config = crate::system::blocking::run(crate::http::trust::client).await;
    let config = config.map_err(|problem| Error::InternalError(Some(problem)))?;
    http.enforce_http(false);
    let https = hyper_rustls::HttpsConnectorBuilder::new().with_tls_config(config).https_or_http();
    Ok(https.enable_all_versions().wrap_connector(http))
}

#[cfg(not(feature = "tls"))]
#[allow(clippy::unused_async, reason = "it has the shape of the other")]
async fn connector(http: HttpConnector<Resolver>) -> Result<Connector, Error> {
    Ok(http)
}

/// A DNS resolver that returns only the addresses within its scope. The connection is made to exactly
/// these addresses, so a name cannot change between the check and the use.
#[derive(Clone)]
pub(super) struct Resolver(AddressScope);

#[derive(Debug, thiserror::Error)]
enum Unresolved {
    #[error("the name is not known: {0}")]
    Unknown(io::Error),
    #[error("the name has no public address")]
    NotPublic,
}

impl tower::Service<Name> for Resolver {
    type Response = vec::IntoIter<SocketAddr>;
    type Error = crate::BoxError;
    type Future = BoxFuture<'static, Result<Self::Response, Self::Error>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, name: Name) -> Self::Future {
        let scope = self.0;
        Box::pin(async move {
            let found =
                tokio::net::lookup_host((name.as_str(), 0)).await.map_err(Unresolved::Unknown)?;
            let usable: Vec<_> = found
                .filter(|address| scope == AddressScope::Anywhere || is_public(address.ip()))
                .collect();
            if usable.is_empty() {
                Err(Unresolved::NotPublic.into())
            } else {
                Ok(usable.into_iter())
            }
        })
    }
}

/// An error's chain of causes, with those that an `io::Error` leaves out of its own.
pub(super) fn causes(
    error: &legacy::Error,
) -> impl Iterator<Item = &(dyn std::error::Error + 'static)> {
    iter::successors(error.source(), |&cause| match cause.downcast_ref::<io::Error>() {
        Some(io) => io.get_ref().map(|inner| inner as _),
        None => cause.source(),
    })
}

/// Converts a client's error to the nearest of `wasi:http`'s error codes.
pub(super) fn explain(error: &legacy::Error) -> Error {
    let code = |cause: &(dyn std::error::Error + 'static)| {
        #[cfg(feature = "tls")]
        match cause.downcast_ref() {
            Some(rustls::Error::InvalidCertificate(_)) => return Some(Error::TlsCertificateError),
            Some(_) => return Some(Error::TlsProtocolError),
            None => {}
        }
        Some(match (cause.downcast_ref(), cause.downcast_ref().map(io::Error::kind)) {
            (Some(Unresolved::NotPublic), _) => Error::DestinationIpProhibited,
            (Some(Unresolved::Unknown(_)), _) => Error::DnsError { rcode: None, info_code: None },
            (_, Some(io::ErrorKind::ConnectionRefused)) => Error::ConnectionRefused,
            (_, Some(io::ErrorKind::TimedOut)) => Error::ConnectionTimeout,
            (_, Some(io::ErrorKind::ConnectionReset)) => Error::ConnectionTerminated,
            _ => return None,
        })
    };
    let fallback =
        if error.is_connect() { Error::DestinationUnavailable } else { Error::HttpProtocolError };
    causes(error).find_map(code).unwrap_or(fallback)
}
