//! Secret tokens, compared in constant time.

use std::sync::Arc;

use http::HeaderValue;
use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};

/// Holds hashes, so that a comparison gives away neither a token's content nor its length.
#[derive(Clone)]
pub(crate) struct Tokens(Arc<[[u8; 32]]>);

impl Tokens {
    /// Space around a token is dropped, as a header cannot carry it.
    pub(crate) fn new(tokens: impl IntoIterator<Item: AsRef<str>>) -> Self {
        Self(tokens.into_iter().map(|token| Sha256::digest(token.as_ref().trim()).into()).collect())
    }

    pub(crate) fn accepts(&self, token: &[u8]) -> bool {
        let hash = Sha256::digest(token.trim_ascii());
        self.0.iter().fold(Choice::from(0), |found, known| found | known[..].ct_eq(&hash)).into()
    }

    pub(crate) fn accepts_bearer(&self, authorization: Option<&HeaderValue>) -> bool {
        credentials(authorization, "bearer").is_some_and(|token| self.accepts(token))
    }
}

/// What follows `scheme`, in any case, in an `Authorization` header.
pub(crate) fn credentials<'a>(
    authorization: Option<&'a HeaderValue>,
    scheme: &str,
) -> Option<&'a [u8]> {
    let (sent, rest) = authorization?.as_bytes().split_at_checked(scheme.len())?;
    rest.strip_prefix(b" ")
        .filter(|_| sent.eq_ignore_ascii_case(scheme.as_bytes()))
        .map(<[u8]>::trim_ascii)
}
