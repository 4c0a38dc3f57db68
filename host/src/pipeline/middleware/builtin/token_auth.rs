//! The `token-auth` middleware, which asks for a secret token.

use http::header::AUTHORIZATION;
use http::{HeaderName, HeaderValue, Request, Response};

use crate::http::token::{Tokens, credentials};
use crate::pipeline::middleware::entry::{Setup, Step};
use crate::pipeline::middleware::fields;
use crate::pipeline::middleware::login::Login;
use crate::{Body, List, Next};

middleware! {
    /// Lets in only requests that carry one of some secret tokens, and answers others with 401.
    ///
    /// The context's `identity` says which it was: `token-1`, `token-2`, and so on.
    TokenAuth = "token-auth" {
        /// The tokens. Clients send one as `Authorization: Bearer TOKEN`.
        tokens [into]: List = List::default(),
        /// A header to take the token from instead, such as `x-api-key`.
        header [into]: String = String::new(),
    }
}

impl TokenAuth {
    fn start(&self, _: &Setup<'_>) -> Result<Guard, String> {
        if self.tokens.0.is_empty() || self.tokens.0.iter().any(|token| token.trim().is_empty()) {
            return Err("`tokens` needs at least one token, and none may be empty".into());
        }
        let header = (!self.header.is_empty()).then(|| fields::name(&self.header)).transpose()?;
        Ok(Guard { tokens: Tokens::new(&self.tokens.0), header, login: Login::new("Bearer", "")? })
    }
}

struct Guard {
    tokens: Tokens,
    header: Option<HeaderName>,
    login: Login,
}

impl Step for Guard {
    fn answer(&self, request: Request<Body>, next: &Next) -> impl Future<Output = Response<Body>> {
        let sent = match &self.header {
            Some(name) => request.headers().get(name).map(HeaderValue::as_bytes),
            None => credentials(request.headers().get(AUTHORIZATION), "bearer"),
        };
        let identity =
            sent.and_then(|token| self.tokens.find(token)).map(|number| format!("token-{number}"));
        self.login.conclude(identity.ok_or("the token is missing or wrong"), request, next)
    }
}
