//! The `cors` middleware, which lets pages of other origins call the handlers.
//!
//! tower-http's layer takes every OPTIONS for a preflight, even one with no `Origin`, which would keep all of them from handlers.

use std::time::Duration;

use http::header::{self, ORIGIN};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Response, StatusCode};

use crate::http::authority;
use crate::pipeline::middleware::entry::{Setup, Step};
use crate::pipeline::middleware::fields;
use crate::{Body, List, Next};

middleware! {
    /// Lets pages on other origins call the handlers, and answers their preflights.
    Cors = "cors" {
        /// Each is `https://example.com`, `https://*.example.com`, or `*` for all.
        origins [into]: List = List::default(),
        /// The methods that they may use. The default is GET, HEAD, POST, PUT, PATCH and DELETE.
        methods [into]: List = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"].into(),
        /// The headers that they may send. The default is whichever they ask for.
        headers [into]: List = List::default(),
        /// The response headers that they may read, beyond the usual few.
        expose [into]: List = List::default(),
        /// Whether they may send cookies. It cannot go with the origin `*`.
        credentials: bool as Flag = false,
        /// How long a browser may remember a preflight. The default is an hour.
        max_age: Duration as Time = Duration::from_secs(3600),
    }
}

impl Cors {
    fn start(&self, _: &Setup<'_>) -> Result<Policy, String> {
        let any_origin = self.origins.0.iter().any(|origin| origin == "*");
        if self.origins.0.is_empty() || (any_origin && self.credentials) {
            return Err(
                "`origins` must list the origins to allow, and with `credentials` it cannot be `*`"
                    .into(),
            );
        }
        let origins = self
            .origins
            .0
            .iter()
            .filter(|origin| *origin != "*")
            .map(|origin| Origin::parse(origin));
        let list = |items: &List, key| {
            (!items.0.is_empty()).then(|| fields::value(&items.0.join(", "), key)).transpose()
        };
        let credentials = self.credentials.then_some((
            header::ACCESS_CONTROL_ALLOW_CREDENTIALS,
            HeaderValue::from_static("true"),
        ));

        let mut preflight = Vec::from_iter(credentials.clone());
        preflight.push((header::ACCESS_CONTROL_MAX_AGE, self.max_age.as_secs().into()));
        preflight.push((
            header::ACCESS_CONTROL_ALLOW_METHODS,
            fields::value(&self.methods.0.join(", ").to_uppercase(), "methods")?,
        ));
        let expose = list(&self.expose, "expose")?
            .map(|names| (header::ACCESS_CONTROL_EXPOSE_HEADERS, names));
        Ok(Policy {
            origins: origins.collect::<Result<_, _>>()?,
            any_origin,
            allowed_headers: list(&self.headers, "headers")?,
            preflight,
            actual: credentials.into_iter().chain(expose).collect(),
        })
    }
}

/// An origin in the form that browsers send, in two parts if it has a wildcard between them.
struct Origin {
    /// The whole origin, or the part before its wildcard.
    prefix: String,
    /// The part after the wildcard, if there is one.
    suffix: Option<String>,
}

impl Origin {
    fn parse(text: &str) -> Result<Self, String> {
        let origin = text.trim().trim_end_matches('/').to_ascii_lowercase();
        let origin = match origin.split_once("://") {
            Some(("https", _)) => origin.trim_end_matches(":443"),
            Some(("http", _)) => origin.trim_end_matches(":80"),
            _ => &origin,
        };
        match origin.split_once("://").map(|(scheme, host)| (scheme, host.strip_prefix("*."), host))
        {
            Some((scheme, Some(host), _)) if authority::is_valid(host) => {
                Ok(Self { prefix: format!("{scheme}://"), suffix: Some(format!(".{host}")) })
            }
            Some((_, None, host)) if !host.is_empty() && authority::is_valid(host) => {
                Ok(Self { prefix: origin.into(), suffix: None })
            }
            _ => Err(format!("`{text}` is not an origin such as https://example.com")),
        }
    }

    fn matches(&self, sent: &[u8]) -> bool {
        match (sent.strip_prefix(self.prefix.as_bytes()), &self.suffix) {
            (Some(rest), None) => rest.is_empty(),
            (Some(rest), Some(end)) => {
                rest.ends_with(end.as_bytes())
                    && str::from_utf8(rest).is_ok_and(authority::is_valid)
            }
            (None, _) => false,
        }
    }
}

struct Policy {
    origins: Vec<Origin>,
    any_origin: bool,
    allowed_headers: Option<HeaderValue>,
    /// The headers for the answer to an allowed origin's preflight.
    preflight: Vec<(HeaderName, HeaderValue)>,
    /// The headers for the answers to its other requests.
    actual: Vec<(HeaderName, HeaderValue)>,
}

impl Policy {
    /// The value for `Access-Control-Allow-Origin`, if the request's origin is allowed.
    fn allow(&self, request: &HeaderMap) -> Option<HeaderValue> {
        if self.any_origin {
            return Some(HeaderValue::from_static("*"));
        }
        request
            .get(ORIGIN)
            .filter(|sent| self.origins.iter().any(|origin| origin.matches(sent.as_bytes())))
            .cloned()
    }
}

impl Step for Policy {
    async fn answer(&self, request: Request<Body>, next: &Next) -> Response<Body> {
        let asked = request.headers();
        let allowed = self.allow(asked);
        let is_preflight = request.method() == Method::OPTIONS
            && asked.contains_key(ORIGIN)
            && asked.contains_key(header::ACCESS_CONTROL_REQUEST_METHOD);

        let (mut response, grants) = if is_preflight {
            let mut response = Response::default();
            *response.status_mut() = StatusCode::NO_CONTENT;
            let names =
                self.allowed_headers.as_ref().or(asked.get(header::ACCESS_CONTROL_REQUEST_HEADERS));
            if let (Some(names), Some(_)) = (names, &allowed) {
                response.headers_mut().insert(header::ACCESS_CONTROL_ALLOW_HEADERS, names.clone());
            }
            fields::vary(response.headers_mut(), "access-control-request-headers");
            (response, &self.preflight)
        } else {
            (next.run(request).await, &self.actual)
        };

        let headers = response.headers_mut();
        // `Vary` is set even if the request has no `Origin`, or a cache would give this answer to a
        // request that has one.
        if !self.any_origin {
            fields::vary(headers, "origin");
        }
        if let Some(origin) = allowed {
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
            for (name, value) in grants {
                headers.insert(name, value.clone());
            }
        }
        response
    }
}
