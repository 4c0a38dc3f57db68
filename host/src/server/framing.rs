//! The rules of HTTP's wire formats that hyper leaves to its caller.
//!
//! They are checked here, and not for the requests that an embedding program makes itself.

use http::header::{HOST, TRANSFER_ENCODING, UPGRADE};
use http::request::Parts;
use http::{StatusCode, Version};

use crate::Failure;

pub(super) fn check(head: &mut Parts) -> Result<(), Failure> {
    match head.version {
        // RFC 9113, section 8.2.1.
        Version::HTTP_2 => {
            if head.headers.values().any(|value| value.as_bytes().trim_ascii().len() < value.len())
            {
                return Err(Failure::bad_request("a header's value has space around it"));
            }
        }
        // RFC 9110, section 7.8.
        Version::HTTP_10 => drop(head.headers.remove(UPGRADE)),
        // RFC 9112, sections 3.2 and 6.1.
        _ => {
            if !head.headers.contains_key(HOST) {
                return Err(Failure::bad_request("the request has no Host header"));
            }
            let mut codings = head.headers.get_all(TRANSFER_ENCODING).iter();
            if codings.any(|coding| !coding.as_bytes().eq_ignore_ascii_case(b"chunked")) {
                let problem = "the request has a transfer coding other than chunked";
                return Err(Failure::new(StatusCode::NOT_IMPLEMENTED, problem));
            }
        }
    }
    Ok(())
}
