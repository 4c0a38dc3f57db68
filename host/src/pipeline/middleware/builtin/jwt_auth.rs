//! `jwt-auth`.

use std::path::PathBuf;
use std::time::Duration;

use http::header::AUTHORIZATION;
use http::{HeaderName, Request, Response};
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde_json::Value;

use crate::http::cookie;
use crate::http::token::credentials;
use crate::notation::text;
use crate::pipeline::middleware::entry::{Setup, Step};
use crate::pipeline::middleware::fields;
use crate::pipeline::middleware::login::Login;
use crate::{Body, Context, List, Next};

/// RFC 7518, section 3.2. A shorter one can be guessed from a single token.
const LEAST_SECRET_BYTES: usize = 32;

middleware! {
    /// Lets in only requests with a signed JSON Web Token that has not expired.
    ///
    /// The key decides the algorithm, whatever a token says. The context's `identity` is the
    /// token's `sub`, and `jwt-claims` is all of its claims as JSON.
    JwtAuth = "jwt-auth" {
        /// The shared secret for HS256, of at least 32 bytes.
        secret [into]: String = String::new(),
        /// A PEM file with an RSA key for RS256, or a P-256 key for ES256.
        public_key [into]: PathBuf = PathBuf::new(),
        /// What `aud` must name one of. Without this, a token that has an `aud` is refused.
        audience [into]: List = List::default(),
        /// What `iss` must be one of. Without this, any will do.
        issuer [into]: List = List::default(),
        /// How far clocks may differ, for `exp` and `nbf`. The default is 30 seconds.
        leeway: Duration as Time = Duration::from_secs(30),
        /// A cookie to take the token from when `Authorization` has none.
        cookie [into]: String = String::new(),
        /// A page to send browsers to, in place of 401. Everyone may reach that one path.
        login [into]: String = String::new(),
        /// The word before the token in `Authorization`. The default is `Bearer`.
        scheme [into]: String = "Bearer".into(),
        /// Lets in a request that has no token too, with no `identity`. A bad token in `Authorization` is still
        /// refused.
        optional: bool as Flag = false,
    }
}

impl JwtAuth {
    fn start(&self, setup: &Setup<'_>) -> Result<Guard, String> {
        let (key, algorithm) = self.key(setup)?;
        let mut rules = Validation::new(algorithm);
        rules.leeway = self.leeway.as_secs().min(86_400);
        rules.validate_nbf = true;
        if !self.audience.0.is_empty() {
            rules.set_audience(&self.audience.0);
            rules.required_spec_claims.insert("aud".into());
        }
        if !self.issuer.0.is_empty() {
            rules.set_issuer(&self.issuer.0);
            rules.required_spec_claims.insert("iss".into());
        }
        if HeaderName::try_from(&self.scheme).is_err() {
            return Err(format!("`scheme` must be one word, such as Token, not `{}`", self.scheme));
        }
        Ok(Guard {
            key,
            rules,
            scheme: self.scheme.clone(),
            cookie: self.cookie.clone(),
            is_optional: self.optional,
            login: Login::new(&self.scheme, &setup.url(&self.login))?,
        })
    }

    fn key(&self, setup: &Setup<'_>) -> Result<(DecodingKey, Algorithm), String> {
        match (self.secret.len(), self.public_key.as_os_str().is_empty()) {
            (LEAST_SECRET_BYTES.., true) => Ok((
                DecodingKey::from_secret(self.secret.as_bytes())
                    .map_err(|cause| cause.to_string())?,
                Algorithm::HS256,
            )),
            (1.., true) => Err(format!("`secret` needs at least {LEAST_SECRET_BYTES} bytes")),
            (0, false) => {
                let pem = text::read(&setup.file_to_read(&self.public_key)?)
                    .map_err(|error| error.to_string())?;
                let rsa =
                    DecodingKey::from_rsa_pem(pem.as_bytes()).map(|key| (key, Algorithm::RS256));
                let key = rsa.or_else(|_| {
                    DecodingKey::from_ec_pem(pem.as_bytes()).map(|key| (key, Algorithm::ES256))
                });
                key.ok().filter(|_| !pem.contains("PRIVATE KEY")).ok_or_else(|| {
                    format!(
                        "{} is not a public RSA or P-256 key in PEM form",
                        self.public_key.display()
                    )
                })
            }
            _ => Err("it needs either `secret` or `public_key`".into()),
        }
    }
}

struct Guard {
    key: DecodingKey,
    rules: Validation,
    scheme: String,
    cookie: String,
    is_optional: bool,
    login: Login,
}

impl Guard {
    fn claims(&self, request: &Request<Body>) -> Result<Value, &'static str> {
        let headers = request.headers();
        if let Some(token) = self.token_in_header(request) {
            return self.decode(token);
        }
        let cookies = cookie::values(headers, &self.cookie).filter(|_| !self.cookie.is_empty());
        cookies
            .map(|token| self.decode(token))
            .reduce(Result::or)
            .unwrap_or(Err("there is no token"))
    }

    fn token_in_header<'a>(&self, request: &'a Request<Body>) -> Option<&'a [u8]> {
        credentials(request.headers().get(AUTHORIZATION), &self.scheme)
    }

    fn decode(&self, token: &[u8]) -> Result<Value, &'static str> {
        let decoded = jsonwebtoken::decode(token, &self.key, &self.rules);
        // In our own words, since the library's may quote the token.
        decoded.map(|token| token.claims).map_err(|error| match error.kind() {
            ErrorKind::ExpiredSignature | ErrorKind::ImmatureSignature => {
                "the token is not valid at this time"
            }
            ErrorKind::InvalidAudience | ErrorKind::InvalidIssuer => {
                "the token's `aud` or `iss` is wrong"
            }
            ErrorKind::MissingRequiredClaim(_) => "the token lacks `exp`, `aud` or `iss`",
            _ => "the token is malformed, or not signed with the key",
        })
    }
}

impl Step for Guard {
    async fn answer(&self, mut request: Request<Body>, next: &Next) -> Response<Body> {
        let identity = self.claims(&request).and_then(|claims| {
            let identity = match &claims["sub"] {
                Value::String(name) => name.clone(),
                Value::Number(id) => id.to_string(),
                Value::Null => String::new(),
                _ => return Err("the token's `sub` is neither text nor a number"),
            };
            Context::of(&mut request).insert("jwt-claims", claims.to_string());
            Ok(identity)
        });
        // A browser goes on sending a cookie that has expired, and must not be shut out of public pages by it.
        let is_anonymous =
            self.is_optional && identity.is_err() && self.token_in_header(&request).is_none();
        if !is_anonymous {
            return self.login.conclude(identity, request, next).await;
        }
        // No cache may give this answer to someone who does have a token.
        let mut response = next.run(request).await;
        fields::vary(response.headers_mut(), "authorization");
        if !self.cookie.is_empty() {
            fields::vary(response.headers_mut(), "cookie");
        }
        response
    }
}
