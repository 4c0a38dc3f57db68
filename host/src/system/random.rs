//! Cryptographically secure random values, and their encoding as text.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

pub(crate) type Secret = [u8; 32];

/// What a client has sent for one secret, which is nearly always one value or none.
pub(crate) type SentSecrets = smallvec::SmallVec<[Secret; 1]>;

pub(crate) fn secret() -> Secret {
    let mut bytes = Secret::default();
    getrandom::fill(&mut bytes).expect("the operating system has random numbers");
    bytes
}

/// Encodes bytes as text that needs no escaping in a cookie, a URL or a page.
pub(crate) fn encode(bytes: &[u8]) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

/// The bytes that [`encode`] was given, if there are exactly `N`.
pub(crate) fn decode<const N: usize>(text: &[u8]) -> Option<[u8; N]> {
    URL_SAFE_NO_PAD.decode(text).ok()?.try_into().ok()
}

pub(crate) fn number() -> u128 {
    u128::from_le_bytes(*secret().first_chunk().expect("a secret is longer than that"))
}
