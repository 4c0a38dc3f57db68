//! Conditional GET, by RFC 9110, section 13.
//!
//! `headers` tests each condition alone, and tower-http applies them in order only inside `ServeDir`.

use std::time::SystemTime;

use headers::{
    ETag, HeaderMapExt, IfMatch, IfModifiedSince, IfNoneMatch, IfRange, IfUnmodifiedSince,
    LastModified,
};
use http::header::{self, IF_MATCH, IF_NONE_MATCH, IF_RANGE};
use http::{HeaderMap, Response, StatusCode};

use crate::Body;

/// What a request says of the copy that its client has.
pub(super) struct Conditions {
    one_of: Option<IfMatch>,
    unmodified_since: Option<IfUnmodifiedSince>,
    none_of: Option<IfNoneMatch>,
    modified_since: Option<IfModifiedSince>,
}

impl Conditions {
    pub(super) fn of(request: &HeaderMap) -> Self {
        // An ETag is more exact than a date, so the date is ignored if there are both.
        Self {
            one_of: request.typed_get(),
            unmodified_since: request.typed_get().filter(|_| !request.contains_key(IF_MATCH)),
            none_of: request.typed_get(),
            modified_since: request.typed_get().filter(|_| !request.contains_key(IF_NONE_MATCH)),
        }
    }

    /// Turns a 200 or a 206 into a 412 if it is not the copy that the client insists on, or into a 304 if the client has
    /// it already. Returns whether it did either.
    pub(super) fn apply(&self, response: &mut Response<Body>) -> bool {
        let status = match response.status() {
            StatusCode::OK | StatusCode::PARTIAL_CONTENT => self.judge(response.headers()),
            _ => None,
        };
        let Some(status) = status else { return false };
        *response.status_mut() = status;
        *response.body_mut() = Body::empty();
        for name in [
            header::CONTENT_TYPE,
            header::CONTENT_LENGTH,
            header::CONTENT_ENCODING,
            header::CONTENT_RANGE,
        ] {
            response.headers_mut().remove(name);
        }
        if status == StatusCode::PRECONDITION_FAILED {
            // A cache must not keep the refusal in the page's place.
            for name in [header::CACHE_CONTROL, header::EXPIRES] {
                response.headers_mut().remove(name);
            }
        }
        true
    }

    fn judge(&self, response: &HeaderMap) -> Option<StatusCode> {
        let tag = || response.typed_get::<ETag>();
        let modified = || response.typed_get::<LastModified>().map(SystemTime::from);
        let is_another = match (&self.one_of, &self.unmodified_since) {
            (Some(tags), _) => {
                !tags.is_any() && !tag().is_some_and(|tag| tags.precondition_passes(&tag))
            }
            (_, Some(since)) => modified().is_some_and(|time| !since.precondition_passes(time)),
            _ => false,
        };
        if is_another {
            return Some(StatusCode::PRECONDITION_FAILED);
        }
        let is_known = match (&self.none_of, &self.modified_since) {
            (Some(tags), _) => {
                *tags == IfNoneMatch::any()
                    || tag().is_some_and(|tag| !tags.precondition_passes(&tag))
            }
            (_, Some(since)) => modified().is_some_and(|time| !since.is_modified(time)),
            _ => false,
        };
        is_known.then_some(StatusCode::NOT_MODIFIED)
    }
}

/// Whether a part of a response fits the parts that the client has, as far as its `If-Range` says.
pub(super) fn allows_range(request: &HeaderMap, response: &HeaderMap) -> bool {
    let Some(known) = request.typed_get::<IfRange>() else {
        return !request.contains_key(IF_RANGE);
    };
    // `IfRange` itself would take any later date too, and so splice in a file that was rolled back.
    !known.is_modified(response.typed_get().as_ref(), None)
        || response
            .typed_get::<LastModified>()
            .is_some_and(|time| known == IfRange::date(time.into()))
}
