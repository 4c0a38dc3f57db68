//! Secret tokens, compared in constant time.

use std::sync::Arc;

use http::HeaderValue;
use sha2::{Digest, Sha256};
use subtle::{ConditionallySelectable, ConstantTimeEq};

/// A set of accepted tokens. Only their hashes are held, so that the time that a comparison takes
/// reveals neither a token's content nor its length.
#[derive(Clone)]
pub(crate) struct Tokens(Arc<[[u8; 32]]>);

impl Tokens {
    /// Space around a token is dropped, as a header cannot carry it.
    pub(crate) fn new(tokens: impl IntoIterator<Item: AsRef<str>>) -> Self {
        Self(tokens.into_iter().map(|token| Sha256::digest(token.as_ref().trim()).into()).collect())
    }

    /// The position of `token` in the set, counting from one.
    pub(crate) fn find(&self, token: &[u8]) -> Option<u32> {
        let hash = Sha256::digest(token.trim_ascii());
        let mut found = 0_u32;
        for (number, known) in (1..).zip(&*self.0) {
            found.conditional_assign(&number, known[..].ct_eq(&hash));
        }
        (found > 0).then_some(found)
    }
}

/// The credentials that follow `scheme` in an `Authorization` header. The scheme's case is ignored.
pub(crate) fn credentials<'a>(
    authorization: Option<&'a HeaderValue>,
    scheme: &str,
) -> Option<&'a [u8]> {
    let (sent, rest) = authorization?.as_bytes().split_at_checked(scheme.len())?;
    if !sent.eq_ignore_ascii_case(scheme.as_bytes()) {
        return None;
    }
    rest.strip_prefix(b" ").map(<[u8]>::trim_ascii)
}
