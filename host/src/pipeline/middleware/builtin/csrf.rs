//! The `csrf` middleware, which refuses requests that another site has forged.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::ORIGIN;
use http::{HeaderValue, Request, Response, StatusCode};

use crate::guest::capabilities::CsrfSecret;
use crate::http::authority;
use crate::limits::budget::Account;
use crate::pipeline::middleware::entry::{Setup, Step};
use crate::pipeline::middleware::form;
use crate::pipeline::middleware::secret_cookie::{self, SecretCookie};
use crate::{Body, Context, Failure, List, Next};

const YEAR: Duration = Duration::from_secs(365 * 24 * 60 * 60);

middleware! {
    /// Answers 403 to a request that could change something, unless one of the app's own pages sent it.
    ///
    /// Such a request needs the token that a handler puts in its forms, in the field `_csrf` or the
    /// header `X-CSRF-Token`. The token matches a cookie, so the host stores nothing.
    Csrf = "csrf" {
        /// The cookie's name. The default is `wrack_csrf`.
        cookie [into]: String = "wrack_csrf".into(),
        /// Other origins whose pages may send requests, such as `https://admin.example.com`.
        trusted_origins [into]: List = List::default(),
        /// How far into a body to look. The default is 1 MiB, so put the field before any upload.
        max_scan: usize as Size = 1 << 20,
    }
}

impl Csrf {
    fn start(&self, setup: &Setup<'_>) -> Result<Guard, String> {
        let origins = self.trusted_origins.0.iter().map(|origin| {
            match origin.trim().trim_end_matches('/').split_once("://") {
                Some((scheme, host)) if !host.contains(['/', '*']) => {
                    Ok(format!("{scheme}://{host}"))
                }
                _ => Err(format!("`{origin}` is not an origin, such as https://example.com")),
            }
        });
        let secret_cookie = SecretCookie::new(&self.cookie, setup.mount(), "lax", "", false)?;
        Ok(Guard {
            secret_cookie,
            origins: origins.collect::<Result<_, _>>()?,
            max_scan: self.max_scan,
            account: setup.budget.account(),
        })
    }
}

struct Guard {
    secret_cookie: SecretCookie,
    origins: Vec<String>,
    max_scan: usize,
    account: Arc<Account>,
}

impl Guard {
    async fn check(&self, request: &mut Request<Body>, secret: &CsrfSecret) -> Result<(), Failure> {
        let forbid = |detail| Err(Failure::new(StatusCode::FORBIDDEN, detail));
        if self.is_foreign(request) {
            return forbid("a page of another origin sent the request (`trusted_origins`)");
        }
        let token = match request.headers().get("x-csrf-token") {
            Some(token) => Some(Bytes::copy_from_slice(token.as_bytes())),
            None => form::field(request, "_csrf", self.max_scan, &self.account).await?,
        };
        match token {
            Some(token) if secret.accepts(&token) => Ok(()),
            Some(_) => forbid("the CSRF token does not match the visitor's cookie"),
            None => forbid("the request has no CSRF token, in `_csrf` or `X-CSRF-Token`"),
        }
    }

    /// Whether the browser says that a page of an untrusted origin sent the request. The token alone is
    /// not enough: a neighbouring subdomain can plant a cookie and so forge a token, but it cannot
    /// forge these headers.
    fn is_foreign(&self, request: &Request<Body>) -> bool {
        let header = |name| request.headers().get(name).map(HeaderValue::as_bytes);
        let origin = header(ORIGIN.as_str());
        let is_trusted = |origin: &[u8]| {
            self.origins.iter().any(|trusted| authority::is_listed_origin(origin, trusted))
        };
        match (header("sec-fetch-site"), origin) {
            (_, Some(origin)) if is_trusted(origin) => false,
            (Some(site), _) => !matches!(site, b"same-origin" | b"none"),
            // Browsers leave out `Sec-Fetch-Site` over plain HTTP.
            (None, Some(origin)) => {
                !authority::is_own_origin(origin, request.uri(), request.headers())
            }
            (None, None) => false,
        }
    }
}

impl Step for Guard {
    async fn answer(&self, mut request: Request<Body>, next: &Next) -> Response<Body> {
        let (sent, delivery) = self.secret_cookie.open(&mut request);
        let secret = Arc::new(CsrfSecret::new(sent));
        if !request.method().is_safe()
            && let Err(failure) = Box::pin(self.check(&mut request, &secret)).await
        {
            return failure.respond(Context::of(&mut request).id);
        }
        request.extensions_mut().insert(Arc::clone(&secret));
        let mut response = next.run(request).await;
        if let Some((secret, is_new)) = secret.used() {
            if is_new {
                self.secret_cookie.send(&mut response, Some((secret, YEAR)), &delivery);
            }
            secret_cookie::keep_private(&mut response);
        }
        response
    }
}
