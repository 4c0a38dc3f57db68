//! The `session` middleware, which ties a stored session to a cookie.

use std::sync::Arc;
use std::time::Duration;

use http::{Request, Response};

use crate::guest::capabilities::{CookieNotice, RequestSession, SessionSettings};
use crate::http::provenance::Provenance;
use crate::pipeline::middleware::entry::{Setup, Step};
use crate::pipeline::middleware::fields;
use crate::pipeline::middleware::secret_cookie::{self, SecretCookie};
use crate::{Body, Context, Failure, Next};

const DEFAULT_COOKIE: &str = "wrack_session";
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

middleware! {
    /// Gives each visitor a session, which handlers with the `session` grant can use.
    ///
    /// The host stores it, and the cookie holds only an id. A request whose handler does not look
    /// at its session loads nothing, and a visitor gets no cookie until something is put in it.
    Session = "session" {
        /// The cookie's name. The default is `wrack_session`, or `wrack_session_APP` in an app.
        cookie [into]: String = DEFAULT_COOKIE.into(),
        /// Ends a session that has not been used for this long. The default is 7 days.
        idle_timeout: Duration as Time = 7 * DAY,
        /// Ends a session this long after it got its id. The default is 30 days.
        max_age: Duration as Time = 30 * DAY,
        /// `lax`, which is the default, `strict` or `none`.
        same_site [into]: String = "lax".into(),
        /// Shares the cookie with every name below this one. By default it is for one host.
        domain [into]: String = String::new(),
        /// Marks the cookie `Secure` always, and not only when the request came over HTTPS.
        secure: bool as Flag = false,
    }
}

impl Session {
    fn start(&self, setup: &Setup<'_>) -> Result<Sessions, String> {
        let Self { mut cookie, idle_timeout, max_age, .. } = self.clone();
        // An app's sessions are its own, so its cookie must not replace another's on the same host name.
        if let Some(app) = setup.app.filter(|_| cookie == DEFAULT_COOKIE) {
            cookie = format!("{DEFAULT_COOKIE}_{}", app.name);
        }
        let secret_cookie =
            SecretCookie::new(&cookie, setup.mount(), &self.same_site, &self.domain, self.secure)?;
        Ok(Sessions {
            secret_cookie,
            settings: Arc::new(SessionSettings { cookie, idle_timeout, max_age }),
        })
    }
}

struct Sessions {
    secret_cookie: SecretCookie,
    settings: Arc<SessionSettings>,
}

impl Step for Sessions {
    async fn answer(&self, mut request: Request<Body>, next: &Next) -> Response<Body> {
        let (ids, delivery) = self.secret_cookie.open(&mut request);
        let session = RequestSession::new(Arc::clone(&self.settings), ids);
        let request_id = Context::of(&mut request).id;
        request.extensions_mut().insert(Arc::clone(&session));
        let mut response = next.run(request).await;

        // A guest that trapped or ran out of time may have made half of its changes.
        if response.extensions().get::<Failure>().is_some() {
            return response;
        }
        match session.store().await {
            Ok(CookieNotice::Unused) => return response,
            Ok(CookieNotice::Anonymous) => {
                fields::vary(response.headers_mut(), "cookie");
                return response;
            }
            Ok(CookieNotice::Unchanged) => {}
            Ok(CookieNotice::NewId(id)) => {
                let max_age = self.settings.max_age;
                self.secret_cookie.send(&mut response, Some((&id, max_age)), &delivery);
            }
            Ok(CookieNotice::Ended) => self.secret_cookie.send(&mut response, None, &delivery),
            // That failure came first, and has been reported.
            Err(_) if response.status().is_server_error() => return response,
            Err(fault) => {
                let detail = format!("cannot store the session: {fault}");
                let mut refusal = Failure::unavailable(detail).respond(request_id);
                if let Some(provenance) = response.extensions_mut().remove::<Provenance>() {
                    refusal.extensions_mut().insert(provenance);
                }
                return refusal;
            }
        }
        secret_cookie::keep_private(&mut response);
        response
    }
}
