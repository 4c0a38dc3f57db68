//! The `compression` middleware, which compresses responses.

use http::header::{CACHE_CONTROL, CONTENT_ENCODING, CONTENT_TYPE, ETAG, IF_NONE_MATCH};
use http::{Extensions, HeaderMap, HeaderValue, Request, Response, StatusCode, Version};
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
        let known_tags = request.headers().get(IF_NONE_MATCH).cloned();
        let keep = if self.is_in_app { keep_uncompressed } else { std::convert::identity };
        let inner = tower::util::MapResponse::new(next.clone(), move |response| {
            note_original(keep(response))
        });
        let compressing =
            CompressionLayer::new().no_deflate().compress_when(worthwhile).layer(inner);
        let Ok(response) = compressing.oneshot(request).await;
        let mut response = response.map(Body::new);
        let Some(Original { status, is_encoded }) = response.extensions_mut().remove() else {
            return response;
        };
        // tower-http makes any status a 406 if the client takes no coding at all, though the handler has acted.
        *response.status_mut() = status;

        // A strong ETag promises the very same bytes, so an encoded response gets a weak one. A 304 must have the
        // tag and the `Vary` that its 200 had.
        let headers = response.headers_mut();
        let strong =
            headers.get(ETAG).map(HeaderValue::as_bytes).filter(|tag| tag.starts_with(b"\""));
        let weak = strong.map(|tag| [b"W/", tag].concat()).filter(|weak| match status {
            StatusCode::NOT_MODIFIED => {
                known_tags.is_some_and(|tags| memchr::memmem::find(tags.as_bytes(), weak).is_some())
            }
            _ => !is_encoded && headers.contains_key(CONTENT_ENCODING),
        });
        if let Some(weak) = weak.and_then(|weak| weak.try_into().ok()) {
            headers.insert(ETAG, weak);
        }
        if status == StatusCode::NOT_MODIFIED {
            fields::vary(headers, "accept-encoding");
        }
        response
    }
}

/// A response as it was before compression.
#[derive(Clone)]
struct Original {
    status: StatusCode,
    is_encoded: bool,
}

fn note_original(mut response: Response<Body>) -> Response<Body> {
    let original = Original {
        status: response.status(),
        is_encoded: response.headers().contains_key(CONTENT_ENCODING),
    };
    response.extensions_mut().insert(original);
    response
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
