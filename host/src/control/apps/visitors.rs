//! The cookies that keep a browser on one version of an app.

use std::time::Duration;

use http::header::{CACHE_CONTROL, REFERRER_POLICY};
use http::request::Parts;
use http::{HeaderValue, Response, Uri};
use sha2::{Digest, Sha256};

use crate::http::cookie;
use crate::pipeline::middleware::{Delivery, SecretCookie, vary};
use crate::system::random::{self, Secret};
use crate::{Body, Context};

const VISITOR_COOKIE: &str = "wrack_visitor";
const PREVIEW_COOKIE: &str = "wrack_preview";
const PREVIEW_PARAMETER: &str = "wrack-preview=";
const COOKIE_LIFE: Duration = Duration::from_secs(7 * 24 * 60 * 60);

fn send(
    response: &mut Response<Body>,
    name: &str,
    secret: Option<&Secret>,
    mount: &str,
    context: &Context,
) {
    let cookie = SecretCookie::new(name, mount, "lax", "", false).expect("its name is valid");
    cookie.send(response, secret.map(|secret| (secret, COOKIE_LIFE)), &Delivery::of(context));
}

/// A random number that stands for one browser while an app has a canary.
pub(super) struct Visitor {
    pub(super) id: Secret,
    is_new: bool,
}

impl Visitor {
    pub(super) fn of(head: &Parts) -> Self {
        let sent = cookie::values(&head.headers, VISITOR_COOKIE).find_map(random::decode);
        Self { id: sent.unwrap_or_else(random::secret), is_new: sent.is_none() }
    }

    pub(super) fn mark(&self, response: &mut Response<Body>, mount: &str, context: &Context) {
        vary(response.headers_mut(), "cookie");
        if self.is_new {
            send(response, VISITOR_COOKIE, Some(&self.id), mount, context);
        }
    }
}

/// What a preview's link holds. The history has only its hash, so no status or backup gives the link away.
pub(super) struct PreviewSecret(Secret);

impl PreviewSecret {
    pub(super) fn new() -> Self {
        Self(random::secret())
    }

    pub(super) fn hash(&self) -> String {
        format!("{:x}", Sha256::digest(self.0))
    }

    pub(super) fn link(&self, mount: &str) -> String {
        format!("{mount}/?{PREVIEW_PARAMETER}{}", random::encode(&self.0))
    }
}

/// How a request stands to an app's preview.
pub(super) struct PreviewRequest {
    /// The secret that it came with, if that is the right one.
    secret: Option<PreviewSecret>,
    /// Whether it came through a link, which then decides the cookie.
    is_from_link: bool,
}

impl PreviewRequest {
    pub(super) fn of(head: &Parts, from_link: Option<&str>, hash: Option<&String>) -> Self {
        let cookies = cookie::values(&head.headers, PREVIEW_COOKIE).filter(|_| from_link.is_none());
        let secret = (from_link.map(str::as_bytes).into_iter().chain(cookies))
            .filter_map(random::decode)
            .map(PreviewSecret)
            .find(|secret| Some(&secret.hash()) == hash);
        Self { secret, is_from_link: from_link.is_some() }
    }

    pub(super) fn is_admitted(&self) -> bool {
        self.secret.is_some()
    }

    pub(super) fn mark(
        &self,
        response: &mut Response<Body>,
        version: u64,
        mount: &str,
        context: &Context,
    ) {
        if self.is_admitted() {
            response.headers_mut().insert("wrack-preview", version.into());
        }
        if self.is_admitted() || self.is_from_link {
            response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        }
        if self.is_from_link {
            response.headers_mut().insert(REFERRER_POLICY, HeaderValue::from_static("same-origin"));
            send(
                response,
                PREVIEW_COOKIE,
                self.secret.as_ref().map(|secret| &secret.0),
                mount,
                context,
            );
        }
    }
}

/// Takes a link's secret out of the URL, so that the app never sees it.
pub(super) fn take_preview_parameter(uri: &mut Uri) -> Option<String> {
    let query = uri.query().filter(|query| query.contains(PREVIEW_PARAMETER))?;
    let (ours, others): (Vec<_>, Vec<_>) =
        query.split('&').partition(|pair| pair.starts_with(PREVIEW_PARAMETER));
    let value = ours.last()?[PREVIEW_PARAMETER.len()..].to_owned();
    let separator = if others.is_empty() { "" } else { "?" };
    let mut parts = uri.clone().into_parts();
    parts.path_and_query = format!("{}{separator}{}", uri.path(), others.join("&")).parse().ok();
    *uri = Uri::from_parts(parts).ok()?;
    Some(value)
}
