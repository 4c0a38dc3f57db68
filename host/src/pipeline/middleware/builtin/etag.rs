//! The `etag` middleware, which tags responses and answers conditional requests.

use http::header::ETAG;
use http::{Method, Request, Response, StatusCode};
use sha2::{Digest, Sha256};

use crate::pipeline::middleware::conditional::Conditions;
use crate::pipeline::middleware::entry::{Setup, Step};
use crate::{Body, Next};

middleware! {
    /// Tags each 200 whose body is in memory by its content, and answers 304 to a client that has it.
    ///
    /// A handler's own `ETag` and `Last-Modified` are kept and obeyed.
    Etag = "etag" {}
}

impl Etag {
    fn start(&self, _: &Setup<'_>) -> Result<Self, String> {
        Ok(self.clone())
    }
}

impl Step for Etag {
    async fn answer(&self, request: Request<Body>, next: &Next) -> Response<Body> {
        if !matches!(*request.method(), Method::GET | Method::HEAD) {
            return next.run(request).await;
        }
        let conditions = Conditions::of(request.headers());
        let mut response = next.run(request).await;

        let untagged =
            response.status() == StatusCode::OK && !response.headers().contains_key(ETAG);
        if let Some(body) = response.body().whole().filter(|body| untagged && !body.is_empty()) {
            // The tag is weak, because compression further out sends other bytes under the same tag.
            let tag = format!("W/\"{:.32x}\"", Sha256::digest(body));
            response.headers_mut().insert(ETAG, tag.try_into().expect("it is ASCII"));
        }
        conditions.apply(&mut response);
        response
    }
}
