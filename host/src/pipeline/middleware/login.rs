//! The last step of every auth middleware: it passes on an identified request, and refuses any other.

use http::header::{ACCEPT, WWW_AUTHENTICATE};
use http::{HeaderValue, Method, Request, Response, StatusCode};

use super::fields;
use crate::http::path::normalize;
use crate::{Body, Context, Failure, Next};

/// The name under which a request's context holds the client's identity.
pub(super) const IDENTITY: &str = "identity";

/// The identity that a response was made for. It travels in the response's extensions.
#[derive(Clone)]
pub(super) struct Identity(pub(super) String);

/// How an auth middleware refuses a request: with a 401 challenge, or a redirect to a login page.
pub(super) struct Login {
    challenge: HeaderValue,
    /// The URL of the login page, or nothing.
    page: String,
}

impl Login {
    pub(super) fn new(challenge: &str, page: &str) -> Result<Self, String> {
        let is_url = fields::is_location(page) && page.parse::<http::Uri>().is_ok();
        if !page.is_empty() && !is_url {
            return Err(format!("`login` must be a path or a URL, not `{page}`"));
        }
        Ok(Self { challenge: fields::value(challenge, "realm")?, page: page.into() })
    }

    /// Passes the request on as `identity`'s, or else refuses it for the reason given.
    pub(super) async fn conclude(
        &self,
        identity: Result<String, &'static str>,
        mut request: Request<Body>,
        next: &Next,
    ) -> Response<Body> {
        match identity {
            Ok(identity) => {
                Context::of(&mut request).insert(IDENTITY, identity.clone());
                let mut response = next.run(request).await;
                response.extensions_mut().get_or_insert(Identity(identity));
                response
            }
            Err(_) if self.is_page(request.uri().path()) => next.run(request).await,
            Err(_) if self.can_redirect(&request) => {
                let url = request
                    .uri()
                    .path_and_query()
                    .map_or("/", |url| url.as_str())
                    .replace('\\', "%5C");
                let context = Context::of(&mut request);
                let separator = if self.page.contains('?') { '&' } else { '?' };
                let back =
                    serde_urlencoded::to_string([("next", context.prefix().to_owned() + &url)])
                        .unwrap_or_default();
                fields::redirect(
                    StatusCode::FOUND,
                    &format!("{}{separator}{back}", self.page),
                    context,
                )
            }
            Err(reason) => {
                let mut response = Failure::new(StatusCode::UNAUTHORIZED, reason)
                    .respond(Context::of(&mut request).id);
                response.headers_mut().insert(WWW_AUTHENTICATE, self.challenge.clone());
                response
            }
        }
    }

    fn is_page(&self, path: &str) -> bool {
        self.page
            .split('?')
            .next()
            .is_some_and(|page| normalize(page).is_ok_and(|page| page == path))
    }

    /// Whether to redirect to the login page, which is of use only to a browser that is opening a page.
    fn can_redirect(&self, request: &Request<Body>) -> bool {
        !self.page.is_empty()
            && matches!(*request.method(), Method::GET | Method::HEAD)
            && fields::weight(request.headers(), &ACCEPT, &["text/html"]) > 0
    }
}
