//! A visitor's CSRF secret, and the tokens that are made from it and checked against it.

use std::sync::OnceLock;

use subtle::ConstantTimeEq;

use crate::system::random::{self, Secret, SentSecrets};

/// The secret in a visitor's cookie. The middleware puts one in a request's extensions.
pub(crate) struct CsrfSecret {
    sent: SentSecrets,
    /// Set once a token has been given out.
    used: OnceLock<Secret>,
}

impl CsrfSecret {
    pub(crate) fn new(sent: SentSecrets) -> Self {
        Self { sent, used: OnceLock::new() }
    }

    /// Makes a token: a random pad, followed by the secret XORed with that pad. The token differs in
    /// every page, so that the size of a compressed page cannot leak the secret.
    pub(super) fn token(&self) -> String {
        let secret =
            self.used.get_or_init(|| self.sent.first().copied().unwrap_or_else(random::secret));
        let pad = random::secret();
        random::encode(&[pad, mask(secret, &pad)].concat())
    }

    pub(crate) fn accepts(&self, token: &[u8]) -> bool {
        let Some(token) = random::decode::<64>(token.trim_ascii()) else { return false };
        let (pad, masked) = token.split_at(32);
        self.sent.iter().any(|secret| mask(secret, pad).ct_eq(masked).into())
    }

    /// The secret that a page's tokens were made from, and whether the visitor has yet to be sent it.
    pub(crate) fn used(&self) -> Option<(&Secret, bool)> {
        self.used.get().map(|secret| (secret, self.sent.is_empty()))
    }
}

fn mask(secret: &Secret, pad: &[u8]) -> Secret {
    std::array::from_fn(|index| secret[index] ^ pad[index])
}
