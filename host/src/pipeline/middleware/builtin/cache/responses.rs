//! The responses that a cache holds, within its size limit, and the fetches that are under way.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use headers::{Date, HeaderMapExt};
use http::header::{AGE, DATE};
use http::{HeaderMap, Response, StatusCode};
use lru::LruCache;
use tokio::sync::watch;

use super::rules::{CacheableRequest, ReuseConditions, detach};
use crate::Body;
use crate::http::provenance::{Provenance, Validity};

/// How many variants of one URL are kept. It is small because they are searched one by one.
const MAX_VARIANTS: usize = 16;

/// What an entry or a header is taken to cost beyond its text.
const OVERHEAD: usize = 256;

/// A cached response.
pub(super) struct Stored {
    status: StatusCode,
    headers: HeaderMap,
    body: Bytes,
    provenance: Provenance,
    conditions: ReuseConditions,
    since: Instant,
}

impl Stored {
    /// It has no body [yet](Self::with_body).
    pub(super) fn new(response: &Response<Body>, conditions: ReuseConditions) -> Self {
        let mut headers: HeaderMap =
            response.headers().iter().map(|(name, value)| (name.clone(), detach(value))).collect();
        if !headers.contains_key(DATE) {
            headers.typed_insert(Date::from(SystemTime::now()));
        }
        Self {
            status: response.status(),
            headers,
            body: Bytes::new(),
            provenance: response.extensions().get().cloned().unwrap_or_default(),
            conditions,
            since: Instant::now(),
        }
    }

    pub(super) fn with_body(self, body: Bytes) -> Self {
        Self { body, ..self }
    }

    pub(super) fn response(&self) -> Response<Body> {
        let mut response = Response::new(self.body.clone().into());
        *response.status_mut() = self.status;
        *response.headers_mut() = self.headers.clone();
        response.headers_mut().insert(AGE, self.age().as_secs().into());
        response.extensions_mut().insert(self.provenance.clone());
        response
    }

    fn age(&self) -> Duration {
        self.conditions.age.saturating_add(self.since.elapsed())
    }

    fn is_fresh(&self) -> bool {
        self.age() < self.conditions.lifetime
            && self.provenance.validities.iter().all(Validity::is_valid)
    }

    fn size(&self) -> usize {
        let varied = self.conditions.varies.iter().flat_map(|(_, values)| values);
        let values = self.headers.values().chain(varied);
        OVERHEAD + self.body.len() + values.map(|value| OVERHEAD / 2 + value.len()).sum::<usize>()
    }
}

/// The result of looking a request up in the cache.
pub(super) enum Found {
    Stored(Arc<Stored>),
    /// Another request is fetching the URL, and closes this channel when it is done.
    Pending(watch::Receiver<()>),
    /// The request must fetch the URL itself. If others may wait for it, this is the channel to wake
    /// them.
    Missing(Option<watch::Sender<()>>),
}

/// Cached responses by URL. The URL that was used longest ago is evicted first.
pub(super) struct ResponseStore {
    /// An empty list marks a URL whose last answer could not be kept, so that nobody waits for it.
    urls: LruCache<Arc<str>, Vec<Arc<Stored>>>,
    pending: HashMap<Arc<str>, watch::Receiver<()>>,
    size: usize,
    max_size: usize,
    /// The URLs that are being fetched, so that `put` can discard a response whose fetch overlapped a write.
    fetches: HashMap<Arc<str>, Fetches>,
}

#[derive(Default)]
struct Fetches {
    under_way: usize,
    /// How often the URL has been written to since the first of them began.
    writes: u64,
}

impl ResponseStore {
    pub(super) fn new(max_size: usize) -> Self {
        Self {
            urls: LruCache::unbounded(),
            pending: HashMap::new(),
            size: 0,
            max_size,
            fetches: HashMap::new(),
        }
    }

    pub(super) fn find(
        &mut self,
        url: &Arc<str>,
        cacheable: &CacheableRequest,
        may_wait: bool,
    ) -> Found {
        let variants = self.urls.get(url);
        let usable = |stored: &&Arc<Stored>| {
            stored.conditions.are_met_by(cacheable)
                && stored.is_fresh()
                && stored.age() < cacheable.max_age
        };
        if let Some(stored) = variants.and_then(|variants| variants.iter().find(usable)) {
            return Found::Stored(Arc::clone(stored));
        }
        if !may_wait || cacheable.max_age.is_zero() || variants.is_some_and(Vec::is_empty) {
            return Found::Missing(None);
        }
        if let Some(receiver) = self.pending.get(url) {
            return Found::Pending(receiver.clone());
        }
        let (sender, receiver) = watch::channel(());
        self.pending.insert(Arc::clone(url), receiver);
        Found::Missing(Some(sender))
    }

    /// Ends the pending fetch of a URL.
    pub(super) fn release(&mut self, url: &str) {
        self.pending.remove(url);
    }

    /// Returns the count of writes for [`put`](Self::put).
    pub(super) fn begin_fetch(&mut self, url: &Arc<str>) -> u64 {
        let fetches = self.fetches.entry(Arc::clone(url)).or_default();
        fetches.under_way += 1;
        fetches.writes
    }

    pub(super) fn end_fetch(&mut self, url: &str) {
        match self.fetches.get_mut(url) {
            Some(Fetches { under_way: count @ 2.., .. }) => *count -= 1,
            _ => drop(self.fetches.remove(url)),
        }
    }

    /// Stores a response, or notes that it could not be stored. If the URL has been written to since its fetch
    /// began, nothing changes.
    pub(super) fn put(&mut self, url: &Arc<str>, stored: Option<Stored>, writes_before: u64) {
        if self.fetches.get(url).is_some_and(|fetches| fetches.writes != writes_before) {
            return;
        }
        let mut variants = self.take(url);
        variants.retain(|old| {
            old.is_fresh()
                && stored.as_ref().is_none_or(|new| new.conditions.varies != old.conditions.varies)
        });
        variants.splice(..0, stored.map(Arc::new));
        variants.truncate(MAX_VARIANTS);

        self.size += size(url, &variants);
        self.urls.put(Arc::clone(url), variants);
        while self.size > self.max_size
            && let Some((url, variants)) = self.urls.pop_lru()
        {
            self.size -= size(&url, &variants);
        }
    }

    /// Forgets a URL that has been written to.
    pub(super) fn remove(&mut self, url: &str) {
        if let Some(fetches) = self.fetches.get_mut(url) {
            fetches.writes += 1;
        }
        self.take(url);
    }

    fn take(&mut self, url: &str) -> Vec<Arc<Stored>> {
        let Some(variants) = self.urls.pop(url) else { return Vec::new() };
        self.size -= size(url, &variants);
        variants
    }
}

fn size(url: &str, variants: &[Arc<Stored>]) -> usize {
    OVERHEAD + url.len() + variants.iter().map(|stored| stored.size()).sum::<usize>()
}
