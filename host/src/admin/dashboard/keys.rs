//! The keys that `wrack dashboard` hands to a browser.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::http::token::Tokens;
use crate::system::random;

const LIFETIME: Duration = Duration::from_secs(12 * 60 * 60);

/// A new key takes the place of its issuer's oldest, so that one token cannot push out another's keys.
const MAX_FOR_EACH_ISSUER: usize = 20;

/// Who asked for a key. The key can do no more than they still can.
#[derive(Clone, PartialEq)]
pub(in crate::admin) enum Issuer {
    Socket,
    Token(Vec<u8>),
}

/// The keys that are valid, the oldest first. They end with the process.
#[derive(Default)]
pub(in crate::admin) struct DashboardKeys(Mutex<Vec<Key>>);

struct Key {
    secret: Tokens,
    issuer: Issuer,
    issued: Instant,
}

impl DashboardKeys {
    pub(in crate::admin) fn issue(&self, issuer: Issuer) -> String {
        let secret = random::encode(&random::secret());
        let mut keys = self.0.lock();
        keys.retain(|key| key.issued.elapsed() < LIFETIME);
        let own: Vec<_> = (0..keys.len()).filter(|&index| keys[index].issuer == issuer).collect();
        if own.len() >= MAX_FOR_EACH_ISSUER {
            keys.remove(own[0]);
        }
        keys.push(Key { secret: Tokens::new([&secret]), issuer, issued: Instant::now() });
        secret
    }

    pub(in crate::admin) fn revoke(&self, sent: &[u8]) {
        self.0.lock().retain(|key| key.secret.find(sent).is_none());
    }

    pub(in crate::admin) fn issuer_of(&self, sent: &[u8]) -> Option<Issuer> {
        let keys = self.0.lock();
        let key = keys
            .iter()
            .find(|key| key.issued.elapsed() < LIFETIME && key.secret.find(sent).is_some());
        key.map(|key| key.issuer.clone())
    }
}
