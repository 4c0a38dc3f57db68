//! Outbound `wasi:http` requests, which no grant allows.

use std::future::ready;

use http::{Request, Response};
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

type Transfer = Box<dyn Future<Output = Result<(), Error>> + Send>;

/// Answers every request with `HTTP-request-denied`, before any name is looked up.
pub(super) struct DenyAll;

impl WasiHttpHooks for DenyAll {
    fn send_request(
        &mut self,
        _: Request<WasiBody>,
        _: Option<RequestOptions>,
        _: Transfer,
    ) -> Box<dyn Future<Output = Result<(Response<WasiBody>, Transfer), Error>> + Send> {
        Box::new(ready(Err(Error::HttpRequestDenied)))
    }
}
