//! The `cache` middleware, which keeps responses in memory and serves them again.

mod filling;
mod responses;
mod rules;

use std::sync::Arc;
use std::time::Instant;

use headers::{ContentLength, HeaderMapExt};
use http::{Method, Request, Response};
use http_body::Body as _;
use parking_lot::Mutex;

use self::filling::{Fetch, Filling};
use self::responses::{Found, ResponseStore, Stored};
use self::rules::CacheableRequest;
use crate::http::authority;
use crate::pipeline::middleware::conditional::Conditions;
use crate::pipeline::middleware::entry::{Setup, Step};
use crate::{Body, Context, Next};

middleware! {
    /// Keeps responses in memory for as long as their `Cache-Control` allows a shared cache to.
    ///
    /// Requests that miss together wait for one answer. A handler's entries go when it is swapped.
    /// Nothing personal is kept: not an answer to an authenticated request, not one that sets a
    /// cookie, and not one to a request with a cookie unless it says `public`.
    Cache = "cache" {
        /// How much it holds; what was used longest ago goes first. The default is 64 MiB.
        max_size: usize as Size = 64 << 20,
        /// The largest body that it keeps. The default is 1 MiB.
        max_entry: usize as Size = 1 << 20,
    }
}

impl Cache {
    fn start(&self, setup: &Setup<'_>) -> Result<CacheStep, String> {
        let ceiling = if setup.app.is_some() { setup.budget.limit() / 4 } else { usize::MAX };
        let max_size = self.max_size.min(ceiling);
        Ok(CacheStep {
            responses: Arc::new(ResponseStore::new(max_size).into()),
            max_entry: self.max_entry.min(max_size),
        })
    }
}

struct CacheStep {
    responses: Arc<Mutex<ResponseStore>>,
    max_entry: usize,
}

impl Step for CacheStep {
    async fn answer(&self, mut request: Request<Body>, next: &Next) -> Response<Body> {
        let key = key(&mut request);
        if !request.method().is_safe() {
            let response = next.run(request).await;
            if response.status().as_u16() < 400 {
                self.responses.lock().remove(&key);
            }
            return response;
        }
        let Some(cacheable) = CacheableRequest::of(&mut request) else {
            return next.run(request).await;
        };

        let mut may_wait = true;
        loop {
            let found = self.responses.lock().find(&key, &cacheable, may_wait);
            match found {
                Found::Stored(stored) => {
                    let mut response = stored.response();
                    Conditions::of(&cacheable.headers).apply(&mut response);
                    return response;
                }
                Found::Missing(sender) => {
                    let pending = sender.map(|sender| PendingFetch {
                        responses: &self.responses,
                        key: &key,
                        sender,
                    });
                    let response = self.fetch(&key, &cacheable, request, next).await;
                    if let Some(pending) = pending {
                        pending.sender.send_replace(());
                    }
                    return response;
                }
                // Another request is fetching this URL. If that one is cancelled, one of the waiters
                // takes over. If it is answered and the answer cannot be shared, waiting again would
                // not help, so each waiter fetches for itself.
                Found::Pending(mut receiver) => may_wait = receiver.changed().await.is_err(),
            }
        }
    }
}

impl CacheStep {
    /// Passes the request on, and stores the response if it may be reused.
    async fn fetch(
        &self,
        key: &Arc<str>,
        cacheable: &CacheableRequest,
        request: Request<Body>,
        next: &Next,
    ) -> Response<Body> {
        let is_get = request.method() == Method::GET;
        let fetch = Fetch::begin(&self.responses, key);
        let asked = Instant::now();
        let mut response = next.run(request).await;
        // The answer to a HEAD, a 206 and a 304 say nothing about the answer to a plain GET.
        if !is_get || matches!(response.status().as_u16(), 206 | 304) {
            return response;
        }

        let declared = || response.headers().typed_get().map(|ContentLength(length)| length);
        let length = response.body().size_hint().exact().or_else(declared);
        let fits = length.is_none_or(|length| length <= self.max_entry as u64);
        match rules::reuse_conditions(cacheable, &response, asked.elapsed()).filter(|_| fits) {
            Some(conditions) => {
                let entry = (fetch, Stored::new(&response, conditions));
                let body = std::mem::take(response.body_mut());
                *response.body_mut() = Filling::start(body, length, entry, self.max_entry).await;
            }
            None => fetch.conclude(None),
        }
        response
    }
}

fn key(request: &mut Request<Body>) -> Arc<str> {
    let context = Context::of(request);
    let (scheme, prefix) = (context.scheme(), context.prefix().to_owned());
    let host =
        authority::without_default_port(scheme, authority::find(request.uri(), request.headers()));
    let url = request.uri().path_and_query().map_or("", |url| url.as_str());
    format!("{scheme}://{}{prefix} {url}", host.to_ascii_lowercase()).into()
}

/// Held by the request that fetches a URL which others wait for. Dropping it wakes them, whether the
/// fetch finished or was cancelled.
struct PendingFetch<'a> {
    responses: &'a Mutex<ResponseStore>,
    key: &'a str,
    sender: tokio::sync::watch::Sender<()>,
}

impl Drop for PendingFetch<'_> {
    fn drop(&mut self) {
        self.responses.lock().release(self.key);
    }
}
