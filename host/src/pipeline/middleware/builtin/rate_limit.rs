//! The `rate-limit` middleware, which limits how often each client may ask.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use http::header::RETRY_AFTER;
use http::{HeaderName, Request, Response, StatusCode};
use lru::LruCache;
use parking_lot::Mutex;

use crate::pipeline::middleware::entry::{Setup, Step};
use crate::pipeline::middleware::fields;
use crate::pipeline::middleware::login::IDENTITY;
use crate::{Body, Context, Failure, Next};

middleware! {
    /// Answers 429 to a client that asks too often.
    ///
    /// A client may use all of its allowance at once, and earns it back evenly.
    RateLimit = "rate-limit" {
        /// How many requests each client is allowed in `per`.
        requests: usize as Positive = 0,
        /// The period. The default is a minute.
        per: Duration as Time = Duration::from_secs(60),
        /// What tells clients apart: `ip`, the default; `identity`, from auth middleware further
        /// out; or `header:NAME`. A request without that counts by its address.
        by [into]: String = "ip".into(),
        /// How many clients to remember; the one seen longest ago is forgotten. The default is 100,000.
        max_clients: usize as Positive = 100_000,
    }
}

impl RateLimit {
    fn start(&self, _: &Setup<'_>) -> Result<Limiter, String> {
        let by = match (&*self.by, self.by.strip_prefix("header:")) {
            ("ip", _) => By::Ip,
            ("identity", _) => By::Identity,
            (_, Some(name)) => By::Header(fields::name(name)?),
            (other, None) => {
                return Err(format!("`by` is ip, identity or header:NAME, not `{other}`"));
            }
        };
        let per = self.per.min(Duration::from_secs(366 * 86_400));
        let interval = per
            .checked_div(self.requests.try_into().unwrap_or(u32::MAX))
            .ok_or("it needs `requests`")?;
        let clients = Mutex::new(LruCache::unbounded());
        Ok(Limiter {
            by,
            per,
            interval,
            max_clients: self.max_clients.max(1),
            hasher: RandomState::new(),
            clients,
        })
    }
}

enum By {
    Ip,
    Identity,
    Header(HeaderName),
}

struct Limiter {
    by: By,
    per: Duration,
    /// The time in which a client earns back one request.
    interval: Duration,
    max_clients: usize,
    /// Clients are stored as a keyed hash, so that a long header takes no more memory than a short one.
    hasher: RandomState,
    /// When each client will have earned all of its allowance back.
    clients: Mutex<LruCache<u64, Instant>>,
}

impl Limiter {
    fn key(&self, request: &mut Request<Body>) -> u64 {
        let named = match &self.by {
            By::Ip => None,
            By::Identity => Context::of(request)
                .get(IDENTITY)
                .filter(|name| !name.is_empty())
                .map(|name| self.hasher.hash_one(name)),
            By::Header(name) => {
                request.headers().get(name).map(|value| self.hasher.hash_one(value))
            }
        };
        named.unwrap_or_else(|| match Context::of(request).peer.as_ref().map(|peer| peer.ip) {
            // An IPv6 client has a whole /64 to pick addresses from, so only that prefix counts.
            Some(IpAddr::V6(address)) => self.hasher.hash_one(address.to_bits() >> 64),
            address => self.hasher.hash_one(address),
        })
    }

    /// Charges for one request, or says how long the client has to wait.
    fn charge(&self, key: u64, now: Instant) -> Result<(), Duration> {
        let mut clients = self.clients.lock();
        let refilled_at = clients.get_or_insert_mut(key, || now);
        let later = now.max(*refilled_at) + self.interval;
        let wait = (later - now).saturating_sub(self.per);
        if wait.is_zero() {
            *refilled_at = later;
        }
        if clients.len() > self.max_clients {
            clients.pop_lru();
        }
        if wait.is_zero() { Ok(()) } else { Err(wait) }
    }
}

impl Step for Limiter {
    async fn answer(&self, mut request: Request<Body>, next: &Next) -> Response<Body> {
        let Err(wait) = self.charge(self.key(&mut request), Instant::now()) else {
            return next.run(request).await;
        };
        let failure =
            Failure::new(StatusCode::TOO_MANY_REQUESTS, "the client is over its `rate-limit`");
        let mut response = failure.respond(Context::of(&mut request).id);
        response.headers_mut().insert(RETRY_AFTER, (wait.as_secs_f64().ceil() as u64).into());
        response
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_allowance_is_earned_back_evenly_and_memory_is_bounded() {
        let options = RateLimit::new().requests(3).per(Duration::from_secs(30)).max_clients(10);
        let limiter = options
            .start(&Setup {
                scope: &Default::default(),
                folder: "".as_ref(),
                app: None,
                is_dry_run: true,
                budget: &crate::limits::budget::Budget::unlimited(),
            })
            .unwrap();
        let start = Instant::now();
        let at = |seconds| {
            limiter.charge(0, start + Duration::from_secs(seconds)).map_err(|wait| wait.as_secs())
        };
        assert_eq!(
            [0, 0, 0, 0, 4, 10, 10].map(at),
            [Ok(()), Ok(()), Ok(()), Err(10), Err(6), Ok(()), Err(10)]
        );
        assert_eq!([900, 900, 900, 900].map(at), [Ok(()), Ok(()), Ok(()), Err(10)]);

        assert!((1..1000).all(|client| limiter.charge(client, start).is_ok()));
        assert_eq!(limiter.clients.lock().len(), 10);
    }
}
