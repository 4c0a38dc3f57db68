//! The `headers` middleware, which edits responses' headers.

use std::time::Instant;

use http::header::{CONTENT_LENGTH, CONTENT_TYPE, STRICT_TRANSPORT_SECURITY, TRANSFER_ENCODING};
use http::{HeaderName, HeaderValue, Request, Response};
use http_body::Body as _;

use crate::pipeline::middleware::entry::{Setup, Step};
use crate::pipeline::middleware::{Table, fields};
use crate::{Body, Context, List, Next};

/// The headers that `security` adds, which are safe for nearly any site. No content security policy is,
/// so each site has to write its own.
const SECURITY: [(&str, &str); 4] = [
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "SAMEORIGIN"),
    ("referrer-policy", "strict-origin-when-cross-origin"),
    ("cross-origin-opener-policy", "same-origin"),
];

middleware! {
    /// Changes the headers of responses: first `remove`, then `set`, then `default`.
    Headers = "headers" {
        /// Headers to drop.
        remove [into]: List = List::default(),
        /// Headers to set, in place of the handler's.
        set [into]: Table = Table::default(),
        /// Headers to set where the handler has not.
        default [into]: Table = Table::default(),
        /// Whether to add defaults against sniffing and framing, and over HTTPS, a year of HSTS.
        security: bool as Flag = false,
        /// Whether to add `Server-Timing`, with the milliseconds until the response began.
        timing: bool as Flag = false,
        /// Whether to add `X-Request-Id`.
        request_id: bool as Flag = false,
    }
}

impl Headers {
    fn start(&self, _: &Setup<'_>) -> Result<Editor, String> {
        let name = |text: &str| match fields::name(text)? {
            CONTENT_LENGTH | TRANSFER_ENCODING => Err(format!("`{text}` is the host's to set")),
            name => Ok(name),
        };
        let pair =
            |(key, value): (&str, &str)| Ok::<_, String>((name(key)?, fields::value(value, key)?));
        let [set, default] = [&self.set, &self.default]
            .map(|table| table.0.iter().map(|(key, value)| (&**key, &**value)));
        let preset = if self.security { SECURITY.as_slice() } else { &[] };
        Ok(Editor {
            remove: self.remove.0.iter().map(|text| name(text)).collect::<Result<_, _>>()?,
            set: set.map(pair).collect::<Result<_, _>>()?,
            default: default.chain(preset.iter().copied()).map(pair).collect::<Result<_, _>>()?,
            options: self.clone(),
        })
    }
}

struct Editor {
    remove: Vec<HeaderName>,
    set: Vec<(HeaderName, HeaderValue)>,
    default: Vec<(HeaderName, HeaderValue)>,
    options: Headers,
}

impl Step for Editor {
    async fn answer(&self, mut request: Request<Body>, next: &Next) -> Response<Body> {
        let Headers { security, timing, request_id, .. } = self.options;
        let start = timing.then(Instant::now);
        let is_secure = security && Context::of(&mut request).scheme() == "https";
        let id = request_id.then(|| Context::of(&mut request).id);
        let mut response = next.run(request).await;

        // A content type on a 304 would replace the one that the client has stored.
        let has_content = !response.body().is_end_stream();
        let headers = response.headers_mut();
        for name in &self.remove {
            headers.remove(name);
        }
        for (name, value) in &self.set {
            headers.insert(name, value.clone());
        }
        for (name, value) in &self.default {
            if has_content || name != CONTENT_TYPE {
                headers.entry(name).or_insert_with(|| value.clone());
            }
        }
        if is_secure {
            headers
                .entry(STRICT_TRANSPORT_SECURITY)
                .or_insert(HeaderValue::from_static("max-age=31536000"));
        }
        if let Some(start) = start {
            let timing = format!("app;dur={:.3}", start.elapsed().as_secs_f64() * 1e3);
            headers.append("server-timing", timing.try_into().expect("it is ASCII"));
        }
        if let Some(id) = id {
            headers.insert("x-request-id", id.into());
        }
        response
    }
}
