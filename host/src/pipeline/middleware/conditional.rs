//! Conditional GET, by RFC 9110, section 13.

use headers::{ETag, HeaderMapExt, IfModifiedSince, IfNoneMatch, LastModified};
use http::header::{self, IF_NONE_MATCH};
use http::{HeaderMap, Response, StatusCode};

use crate::Body;

/// A request's `If-None-Match` and `If-Modified-Since`, which describe the copy that the client has.
pub(super) struct Conditions {
    tags: Option<IfNoneMatch>,
    since: Option<IfModifiedSince>,
}

impl Conditions {
    pub(super) fn of(request: &HeaderMap) -> Self {
        // An ETag is more exact than a date, so the date is ignored if there are both.
        let since = request.typed_get().filter(|_| !request.contains_key(IF_NONE_MATCH));
        Self { tags: request.typed_get(), since }
    }

    /// Turns a 200 that the client has already into a 304, and says whether it did.
    pub(super) fn apply(&self, response: &mut Response<Body>) -> bool {
        let unchanged = response.status() == StatusCode::OK && self.are_met_by(response.headers());
        if unchanged {
            *response.status_mut() = StatusCode::NOT_MODIFIED;
            *response.body_mut() = Body::empty();
            for name in [header::CONTENT_TYPE, header::CONTENT_LENGTH, header::CONTENT_ENCODING] {
                response.headers_mut().remove(name);
            }
        }
        unchanged
    }

    fn are_met_by(&self, response: &HeaderMap) -> bool {
        match (&self.tags, &self.since) {
            (Some(tags), _) if *tags == IfNoneMatch::any() => true,
            (Some(tags), _) => {
                response.typed_get::<ETag>().is_some_and(|tag| !tags.precondition_passes(&tag))
            }
            (_, Some(since)) => response
                .typed_get::<LastModified>()
                .is_some_and(|time| !since.is_modified(time.into())),
            _ => false,
        }
    }
}
