//! Outbound `wasi:http` requests, to the origins in `allow_hosts`.
//!
//! The host follows no redirect. A guest that does makes a new request, which is judged like any.

mod allowed;
mod client;
mod public;

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream;
use http::{Method, Request, Response};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Incoming;
use tokio::time::timeout;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

pub(super) use self::allowed::Allowed;
use self::allowed::Range;
pub(crate) use self::client::Outbound;
use super::Provided;

type Transfer = Box<dyn Future<Output = Result<(), Error>> + Send>;

/// One instance's way out.
pub(super) struct Exit(Option<(Arc<Outbound>, Arc<[Allowed]>)>);

impl Exit {
    pub(super) fn new(provided: &Provided) -> Self {
        Self(provided.outbound.clone().map(|(outbound, allowed)| (outbound.0, allowed)))
    }

    /// Decides before any name is looked up.
    fn admit(&self, request: &Request<WasiBody>) -> Result<(Arc<Outbound>, Range), Error> {
        let (outbound, allowed) = self.0.as_ref().ok_or(Error::HttpRequestDenied)?;
        let range = allowed::judge(allowed, request.uri()).ok_or(Error::HttpRequestDenied)?;
        // An address that is written out never meets the resolver.
        match request.uri().host().and_then(allowed::literal_address) {
            _ if request.method() == Method::CONNECT => Err(Error::HttpRequestDenied),
            Some(address) if range == Range::Public && !public::is_public(address) => {
                Err(Error::DestinationIpProhibited)
            }
            _ => Ok((Arc::clone(outbound), range)),
        }
    }
}

impl WasiHttpHooks for Exit {
    /// The client sets it from the URL, and only where the protocol has one.
    fn set_host_header(&mut self) -> bool {
        false
    }

    fn send_request(
        &mut self,
        request: Request<WasiBody>,
        options: Option<RequestOptions>,
        _: Transfer,
    ) -> Box<dyn Future<Output = Result<(Response<WasiBody>, Transfer), Error>> + Send> {
        let admitted = self.admit(&request);
        Box::new(async move {
            let (outbound, range) = admitted?;
            let RequestOptions { connect_timeout, first_byte_timeout, between_bytes_timeout } =
                options.unwrap_or_default();
            // Connections are shared, so the time to make one cannot be limited by itself.
            let patience = first_byte_timeout.map_or(Duration::MAX, |first| {
                first.saturating_add(connect_timeout.unwrap_or_default())
            });
            let response = timeout(patience, outbound.client(range).await?.request(request)).await;
            let response = response.map_err(|_| Error::HttpResponseTimeout)?;
            let response = response.map_err(|error| client::explain(&error))?;
            let patience = between_bytes_timeout.unwrap_or(Duration::MAX);
            Ok((response.map(|body| paced(body, patience)), Box::new(async { Ok(()) }) as Transfer))
        })
    }
}

/// Fails once the server has been silent for `patience`.
fn paced(body: Incoming, patience: Duration) -> WasiBody {
    let frames = stream::try_unfold(body, move |mut body| async move {
        let frame =
            timeout(patience, body.frame()).await.map_err(|_| Error::ConnectionReadTimeout)?;
        let frame = frame.transpose().map_err(|_| Error::HttpResponseIncomplete)?;
        Ok(frame.map(|frame| (frame, body)))
    });
    StreamBody::new(frames).boxed_unsync()
}
