//! The `compression` middleware, which compresses responses.

use http::header::{CACHE_CONTROL, CONTENT_ENCODING, CONTENT_TYPE, ETAG};
use http::{Extensions, HeaderMap, Request, Response, StatusCode, Version};
use tower::{Layer, ServiceExt};
use tower_http::compression::predicate::SizeAbove;
use tower_http::compression::{CompressionLayer, Predicate};

use crate::http::body::Uncompressed;
use crate::pipeline::middleware::entry::{Setup, Step};
use crate::pipeline::middleware::fields;
use crate::{Body, Next};

middleware! {
    /// Compresses text with gzip, brotli or zstd, whichever the client weighs highest.
    ///
    /// Server-sent events are left alone, so that each arrives when it is sent.
    Compression = "compression" {
        /// The smallest body worth compressing. The default is 256 bytes.
        min_size: usize as Size = 256,
    }
}

impl Compression {
    fn start(&self, setup: &Setup<'_>) -> Result<Compressor, String> {
        Ok(Compressor { min_size: self.min_size, is_in_app: setup.app.is_some() })
    }
}

struct Compressor {
    min_size: usize,
    /// Only an app's shadow compares answers that have been through middleware.
    is_in_app: bool,
}

impl Step for Compressor {
    async fn answer(&self, request: Request<Body>, next: &Next) -> Response<Body> {
        let worthwhile = SizeAbove::new(self.min_size.max(1).try_into().unwrap_or(u64::MAX))
            .and(is_compressible);
        let keep = if self.is_in_app { keep_uncompressed } else { std::convert::identity };
        let inner = tower::util::MapResponse::new(next.clone(), keep);
        let compressing =
            CompressionLayer::new().no_deflate().compress_when(worthwhile).layer(inner);
        let Ok(response) = compressing.oneshot(request).await;
        let mut response = response.map(Body::new);

        // A strong ETag promises the very same bytes, so an encoded response gets a weak one.
        let headers = response.headers_mut();
        let strong = headers.get(ETAG).filter(|tag| {
            tag.as_bytes().starts_with(b"\"") && headers.contains_key(CONTENT_ENCODING)
        });
        if let Some(weak) = strong.and_then(|tag| [b"W/", tag.as_bytes()].concat().try_into().ok())
        {
            headers.insert(ETAG, weak);
        }
        response
    }
}

/// Lets an app's shadow compare the body.
fn keep_uncompressed(mut response: Response<Body>) -> Response<Body> {
    if let Some(body) = response.body().whole().cloned() {
        response.extensions_mut().insert(Uncompressed(body));
    }
    response
}

fn is_compressible(_: StatusCode, _: Version, headers: &HeaderMap, _: &Extensions) -> bool {
    let content_type =
        headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let kind = content_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
    let is_text = kind.starts_with("text/")
        || ["json", "xml", "javascript", "/wasm"].iter().any(|end| kind.ends_with(end));
    is_text
        && kind != "text/event-stream"
        && !fields::items(headers, CACHE_CONTROL)
            .any(|item| item.eq_ignore_ascii_case("no-transform"))
}
