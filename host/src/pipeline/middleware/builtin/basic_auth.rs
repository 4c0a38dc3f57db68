//! The `basic-auth` middleware, which asks for a name and a password.

use std::collections::BTreeMap;
use std::sync::Arc;

use argon2::{Argon2, PasswordHash, PasswordVerifier};
use headers::authorization::Basic;
use headers::{Authorization, HeaderMapExt};
use http::{Request, Response};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use crate::http::token::Tokens;
use crate::pipeline::middleware::Table;
use crate::pipeline::middleware::entry::{Setup, Step};
use crate::pipeline::middleware::login::Login;
use crate::system::blocking;
use crate::{Body, Next};

middleware! {
    /// Lets in only requests with a user's password, by HTTP Basic authentication.
    ///
    /// The context's `identity` is the user's name.
    BasicAuth = "basic-auth" {
        /// Each user's name, and the bcrypt or Argon2 hash of their password.
        users [into]: Table = Table::default(),
        /// What the browser's prompt calls the site. The default is `Restricted`.
        realm [into]: String = "Restricted".into(),
        /// A page to send browsers to, in place of the prompt. Everyone may reach that one path.
        login [into]: String = String::new(),
    }
}

impl BasicAuth {
    fn start(&self, setup: &Setup<'_>) -> Result<Guard, String> {
        let user = |(name, hash): (&String, &String)| match Hash::parse(hash.trim()) {
            _ if name.contains(':') => {
                Err(format!("the user `{name}` has a `:`, which no client can send"))
            }
            Some(hash) if setup.app.is_some() && hash.is_too_costly() => Err(format!(
                "the hash of `{name}` costs more than an app's may: bcrypt's cost of 14, or for Argon2, \
                 128 MiB and 16 passes"
            )),
            Some(hash) => Ok((name.clone(), User { hash: Arc::new(hash), verified: None.into() })),
            None => Err(format!(
                "the password of `{name}` is not a bcrypt or Argon2 hash; make one with `htpasswd -nB`"
            )),
        };
        let users: BTreeMap<_, _> = self.users.0.iter().map(user).collect::<Result<_, _>>()?;
        let decoy =
            Arc::clone(&users.values().next().ok_or("`users` needs at least one user")?.hash);
        let login = Login::new(
            &format!(r#"Basic realm="{}", charset="UTF-8""#, self.realm.replace(['"', '\\'], "")),
            &setup.url(&self.login),
        )?;
        Ok(Guard { users, decoy, login, hashing: Arc::new(Semaphore::new(1)) })
    }
}

enum Hash {
    Argon2(Box<PasswordHash>),
    Bcrypt(String),
}

impl Hash {
    fn parse(text: &str) -> Option<Self> {
        if text.starts_with("$argon2") {
            let hash = PasswordHash::new(text).ok().filter(|hash| hash.hash.is_some())?;
            Some(Self::Argon2(hash.into()))
        } else {
            text.parse::<bcrypt::HashParts>().ok().map(|_| Self::Bcrypt(text.into()))
        }
    }

    /// Whether checking a password would take more of the host than an app may, outside any sandbox.
    fn is_too_costly(&self) -> bool {
        match self {
            Self::Argon2(hash) => argon2::Params::try_from(&**hash)
                .map_or(true, |params| params.m_cost() > 128 << 10 || params.t_cost() > 16),
            Self::Bcrypt(hash) => {
                hash.parse::<bcrypt::HashParts>().map_or(true, |parts| parts.get_cost() > 14)
            }
        }
    }

    fn matches(&self, password: &str) -> bool {
        match self {
            Self::Argon2(hash) => {
                Argon2::default().verify_password(password.as_bytes(), &**hash).is_ok()
            }
            Self::Bcrypt(hash) => bcrypt::verify(password, hash).unwrap_or(false),
        }
    }
}

struct User {
    hash: Arc<Hash>,
    /// The last password that matched `hash`. A browser sends the password with every request, and only
    /// the first should pay for hashing it.
    verified: Mutex<Option<Tokens>>,
}

struct Guard {
    users: BTreeMap<String, User>,
    /// The hash that is checked for an unknown name, so that the time taken does not say which names
    /// exist.
    decoy: Arc<Hash>,
    login: Login,
    /// Lets one password be hashed at a time, so that guessing cannot take every core or much memory.
    hashing: Arc<Semaphore>,
}

impl Guard {
    async fn identify(&self, sent: Option<Authorization<Basic>>) -> Option<String> {
        let sent = sent?;
        let user = self.users.get(sent.username());
        // `Tokens` ignores space around a token, but around a password it counts, so the password is
        // quoted.
        let quoted = format!("'{}'", sent.password());
        let is_verified = || {
            user.and_then(|user| user.verified.lock().as_ref()?.find(quoted.as_bytes())).is_some()
        };

        if !is_verified() {
            let permit = Arc::clone(&self.hashing).acquire_owned().await;
            let hash = Arc::clone(user.map_or(&self.decoy, |user| &user.hash));
            let password = sent.password().to_owned();
            // Another request may have verified the same password while this one waited.
            let matches = is_verified()
                || blocking::run(move || {
                    // Held until the hash is done, even if the client leaves.
                    let _permit = permit;
                    hash.matches(&password)
                })
                .await;
            *user.filter(|_| matches)?.verified.lock() = Some(Tokens::new([&quoted]));
        }
        Some(sent.username().into())
    }
}

impl Step for Guard {
    async fn answer(&self, request: Request<Body>, next: &Next) -> Response<Body> {
        let identity = self.identify(request.headers().typed_get()).await;
        self.login
            .conclude(identity.ok_or("the name or password is missing or wrong"), request, next)
            .await
    }
}
