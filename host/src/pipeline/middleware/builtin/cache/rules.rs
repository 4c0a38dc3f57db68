//! What a shared cache may keep, and whom it may give it to, after RFC 9111.

use std::time::{Duration, SystemTime};

use headers::{Date, HeaderMapExt};
use http::header::{self, CACHE_CONTROL, COOKIE};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Response};

use crate::http::provenance::Provenance;
use crate::pipeline::middleware::fields;
use crate::pipeline::middleware::login::Identity;
use crate::{Body, Context, Failure};

/// A request with one of these headers gets no stored response, and its own is not stored.
static FOR_THE_HANDLER: [HeaderName; 4] =
    [header::AUTHORIZATION, header::RANGE, header::IF_MATCH, header::IF_UNMODIFIED_SINCE];

/// A request that may be answered from the cache, and whose response may be stored.
pub(super) struct CacheableRequest {
    pub(super) headers: HeaderMap,
    /// The age of the oldest response that the client accepts.
    pub(super) max_age: Duration,
}

impl CacheableRequest {
    pub(super) fn of(request: &mut Request<Body>) -> Option<Self> {
        let has_added_facts = Context::of(request).has_added_facts();
        let headers = request.headers();
        let bypasses = has_added_facts
            || !matches!(*request.method(), Method::GET | Method::HEAD)
            || FOR_THE_HANDLER.iter().any(|name| headers.contains_key(name))
            || fields::items(headers, header::UPGRADE).any(|protocol| protocol != "h2c")
            || !is_readable(headers, CACHE_CONTROL)
            || !http_body::Body::is_end_stream(request.body())
            || directive(headers, "no-store").is_some();
        let max_age = directive(headers, "no-cache")
            .map(|_| Duration::ZERO)
            .or_else(|| seconds(headers, "max-age"));
        (!bypasses)
            .then(|| Self { headers: headers.clone(), max_age: max_age.unwrap_or(Duration::MAX) })
    }

    fn values(&self, name: &HeaderName) -> impl Iterator<Item = &HeaderValue> {
        self.headers.get_all(name).into_iter()
    }
}

/// The conditions on which a response may be given again.
pub(super) struct ReuseConditions {
    pub(super) lifetime: Duration,
    /// How old the response already was when it reached the cache.
    pub(super) age: Duration,
    is_public: bool,
    /// What the request had in each header that the response varies by.
    pub(super) varies: Vec<(HeaderName, Vec<HeaderValue>)>,
}

impl ReuseConditions {
    pub(super) fn are_met_by(&self, cacheable: &CacheableRequest) -> bool {
        (self.is_public || !cacheable.headers.contains_key(COOKIE))
            && self.varies.iter().all(|(name, values)| cacheable.values(name).eq(values))
    }
}

/// The conditions for reusing a response, or `None` if it must not be stored. It `took` this long to come.
pub(super) fn reuse_conditions(
    cacheable: &CacheableRequest,
    response: &Response<Body>,
    took: Duration,
) -> Option<ReuseConditions> {
    let headers = response.headers();
    let extensions = response.extensions();
    let is_public = directive(headers, "public").is_some();
    let is_personal = headers.contains_key(header::SET_COOKIE)
        || (cacheable.headers.contains_key(COOKIE) && !is_public)
        || extensions.get::<Identity>().is_some()
        || extensions.get::<Provenance>().is_some_and(|provenance| provenance.personal);
    let forbidden =
        ["private", "no-store", "no-cache"].iter().any(|name| directive(headers, name).is_some());
    let has_lasting_status =
        matches!(response.status().as_u16(), 200 | 203 | 204 | 300 | 301 | 308 | 404 | 410);
    if is_personal || forbidden || !has_lasting_status || extensions.get::<Failure>().is_some() {
        return None;
    }

    let lifetime = seconds(headers, "s-maxage").or_else(|| seconds(headers, "max-age"))?;
    // RFC 9111, section 4.2.3.
    let stated = fields::items(headers, header::AGE).find_map(parse_seconds).unwrap_or_default();
    let apparent =
        headers.typed_get::<Date>().and_then(|date| SystemTime::from(date).elapsed().ok());
    let age = stated
        .saturating_add(took)
        .max(Duration::from_secs(apparent.unwrap_or_default().as_secs()));
    let vary = |item: &str| {
        let name = item.parse().ok().filter(|_| item != "*")?;
        let values = cacheable.values(&name).map(detach).collect();
        Some((name, values))
    };
    let varies = fields::items(headers, header::VARY).map(vary).collect::<Option<_>>()?;
    let is_usable =
        age < lifetime && is_readable(headers, CACHE_CONTROL) && is_readable(headers, header::VARY);
    is_usable.then_some(ReuseConditions { lifetime, age, is_public, varies })
}

/// Copies a header's value. The original shares the whole buffer that it was read into, which a cached
/// response must not keep alive.
pub(super) fn detach(value: &HeaderValue) -> HeaderValue {
    HeaderValue::from_bytes(value.as_bytes()).expect("it was a header value")
}

/// The argument of a `Cache-Control` directive, which is empty if it has none.
fn directive<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    fields::items(headers, CACHE_CONTROL).find_map(|item| {
        let (given, argument) = item.split_once('=').unwrap_or((item, ""));
        given.trim().eq_ignore_ascii_case(name).then(|| argument.trim().trim_matches('"'))
    })
}

/// A directive's argument as a duration. A malformed number counts as zero, which makes a response
/// stale at once.
fn seconds(headers: &HeaderMap, name: &str) -> Option<Duration> {
    directive(headers, name).map(|number| parse_seconds(number).unwrap_or_default())
}

/// A number that is too large counts as the largest.
fn parse_seconds(digits: &str) -> Option<Duration> {
    let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    is_number.then(|| Duration::from_secs(digits.parse().unwrap_or(u64::MAX)))
}

fn is_readable(headers: &HeaderMap, name: HeaderName) -> bool {
    headers.get_all(name).iter().all(|line| line.to_str().is_ok())
}
