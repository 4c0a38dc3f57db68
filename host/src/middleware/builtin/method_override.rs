//! `method-override`.

use std::convert::Infallible;

use bytes::Bytes;
use futures_util::stream;
use http::header::CONTENT_TYPE;
use http::{Method, Request, Response};

use crate::middleware::entry::{Setup, Step};
use crate::{Body, BoxError, Context, Failure, Next};

const FIELD: &str = "_method";

middleware! {
    /// Lets a POST stand for a PUT, PATCH or DELETE, which HTML forms cannot send.
    ///
    /// The method comes from `X-HTTP-Method-Override`, or from `_method` in a form or multipart
    /// body. The handler still gets all of the body.
    MethodOverride = "method-override" {
        /// How far into a body to look. The default is 1 MiB, so put the field before any upload.
        max_scan: usize as "crate::values::Size::read" = 1 << 20,
    }
}

impl MethodOverride {
    fn start(&self, _: &Setup<'_>) -> Result<Self, String> {
        Ok(self.clone())
    }

    async fn wanted(&self, request: &mut Request<Body>) -> Result<Option<Bytes>, BoxError> {
        if let Some(method) = request.headers().get("x-http-method-override") {
            return Ok(Some(Bytes::copy_from_slice(method.as_bytes())));
        }
        let content_type = request
            .headers()
            .get(CONTENT_TYPE)
            .and_then(|value| value.to_str().ok())
            .unwrap_or_default();
        let is_form = content_type.split(';').next().is_some_and(|kind| {
            kind.trim().eq_ignore_ascii_case("application/x-www-form-urlencoded")
        });
        let boundary = multer::parse_boundary(content_type).ok();
        if !is_form && boundary.is_none() {
            return Ok(None);
        }
        let (start, _) = request.body_mut().peek(self.max_scan).await?;
        let start = start.slice(..start.len().min(self.max_scan));
        Ok(match boundary {
            Some(boundary) => in_multipart(start, boundary).await,
            None => in_form(&start),
        })
    }
}

/// The last one counts, as with any repeated field.
fn in_form(form: &Bytes) -> Option<Bytes> {
    form.rsplit(|&byte| byte == b'&').find_map(|pair| {
        let (name, value) = pair.split_at(pair.iter().position(|&byte| byte == b'=')?);
        percent_encoding::percent_decode(name)
            .eq(FIELD.bytes())
            .then(|| form.slice_ref(&value[1..]))
    })
}

async fn in_multipart(body: Bytes, boundary: String) -> Option<Bytes> {
    let mut fields = multer::Multipart::new(stream::iter([Ok::<_, Infallible>(body)]), boundary);
    let mut last = None;
    // An error is the end of what was read, or a fault that is the handler's to report.
    while let Ok(Some(field)) = fields.next_field().await {
        if field.name() == Some(FIELD) && field.file_name().is_none() {
            last = field.bytes().await.ok();
        }
    }
    last
}

impl Step for MethodOverride {
    async fn answer(&self, mut request: Request<Body>, next: &Next) -> Response<Body> {
        if request.method() == Method::POST {
            let wanted = match self.wanted(&mut request).await {
                Ok(wanted) => wanted.unwrap_or_default(),
                Err(error) => {
                    return Failure::unreadable_body(&error).respond(Context::of(&mut request).id);
                }
            };
            // Never a safe method, which would slip a POST past whatever guards unsafe ones.
            let allowed = [Method::PUT, Method::PATCH, Method::DELETE];
            let is_wanted = |method: &Method| {
                wanted.trim_ascii().eq_ignore_ascii_case(method.as_str().as_bytes())
            };
            *request.method_mut() = allowed.into_iter().find(is_wanted).unwrap_or(Method::POST);
        }
        next.run(request).await
    }
}
