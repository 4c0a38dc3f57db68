//! `cache`.

mod rules;
mod shelf;

use std::sync::Arc;

use bytes::Bytes;
use http::{Method, Request, Response};
use http_body::Body as _;
use parking_lot::Mutex;

use self::rules::Asker;
use self::shelf::{Found, Shelf, Stored};
use crate::http::authority;
use crate::limits::budget::Budget;
use crate::pipeline::middleware::conditional::Conditions;
use crate::pipeline::middleware::entry::{Setup, Step};
use crate::{Body, Context, Failure, Next};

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
    fn start(&self, _: &Setup<'_>) -> Result<Keeper, String> {
        Ok(Keeper {
            shelf: Mutex::new(Shelf::new(self.max_size)),
            max_entry: self.max_entry.min(self.max_size),
        })
    }
}

struct Keeper {
    shelf: Mutex<Shelf>,
    max_entry: usize,
}

impl Step for Keeper {
    async fn answer(&self, mut request: Request<Body>, next: &Next) -> Response<Body> {
        let key = key(&mut request);
        if !request.method().is_safe() {
            let response = next.run(request).await;
            if response.status().as_u16() < 400 {
                self.shelf.lock().remove(&key);
            }
            return response;
        }
        let Some(asker) = Asker::of(&mut request) else { return next.run(request).await };

        let mut may_wait = true;
        loop {
            let found = self.shelf.lock().find(&key, &asker, may_wait);
            match found {
                Found::Stored(stored) => {
                    let mut response = stored.response();
                    Conditions::of(&asker.headers).apply(&mut response);
                    return response;
                }
                Found::Missing(sender) => {
                    let claim =
                        sender.map(|sender| Claim { shelf: &self.shelf, key: &key, sender });
                    let response = self.fetch(&key, &asker, request, next).await;
                    claim.inspect(|claim| claim.sender.send_replace(()));
                    return response;
                }
                // If its client left, one of those who waited takes over. If it was answered and
                // the answer cannot be shared, waiting in line would not help.
                Found::Coming(mut arrival) => may_wait = arrival.changed().await.is_err(),
            }
        }
    }
}

impl Keeper {
    async fn fetch(
        &self,
        key: &Arc<str>,
        asker: &Asker,
        mut request: Request<Body>,
        next: &Next,
    ) -> Response<Body> {
        let (id, is_get) = (Context::of(&mut request).id, request.method() == Method::GET);
        let edition = self.shelf.lock().edition();
        let mut response = next.run(request).await;
        // These say nothing of what a plain GET would have been answered.
        if !is_get || matches!(response.status().as_u16(), 206 | 304) {
            return response;
        }

        let mut stored = None;
        let fits = response.body().size_hint().lower() <= self.max_entry as u64;
        if let Some(terms) = rules::terms(asker, &response).filter(|_| fits) {
            // The cache has a limit of its own.
            match response.body_mut().peek(self.max_entry, &Budget::unlimited().account()).await {
                Ok((body, true)) if body.len() <= self.max_entry => {
                    stored = Some(Stored::new(&response, Bytes::copy_from_slice(&body), terms))
                }
                Ok(_) => {}
                Err(failure) => {
                    return Failure::internal(format!(
                        "the response broke off: {}",
                        failure.summary()
                    ))
                    .respond(id);
                }
            }
        }
        self.shelf.lock().put(key, stored, edition);
        response
    }
}

fn key(request: &mut Request<Body>) -> Arc<str> {
    let scheme = Context::of(request).scheme();
    let url = request.uri().path_and_query().map_or("", |url| url.as_str());
    format!("{scheme}://{}{url}", authority::find(request.uri(), request.headers())).into()
}

/// The duty to fetch a URL that others wait for. However it ends, they are woken.
struct Claim<'a> {
    shelf: &'a Mutex<Shelf>,
    key: &'a str,
    sender: tokio::sync::watch::Sender<()>,
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.shelf.lock().release(self.key);
    }
}
