//! A cookie that holds one secret, as `session` and `csrf` each have.

use std::time::Duration;

use http::header::{CACHE_CONTROL, SET_COOKIE};
use http::{HeaderValue, Request, Response};

use super::fields;
use crate::http::cookie;
use crate::http::provenance::Provenance;
use crate::system::random::{self, Secret, SentSecrets};
use crate::{Body, Context};

pub(crate) struct SecretCookie {
    name: String,
    /// Empty if it is for the whole domain.
    mount: String,
    attributes: String,
    is_always_secure: bool,
}

/// What a cookie's attributes depend on, of the way that a request came.
pub(crate) struct Delivery {
    is_https: bool,
    prefix: String,
}

impl Delivery {
    pub(crate) fn of(context: &Context) -> Self {
        Self { is_https: context.scheme() == "https", prefix: context.prefix().into() }
    }
}

impl SecretCookie {
    /// The cookie is sent only below `mount`, so that apps on one domain can use the same name.
    pub(crate) fn new(
        name: &str,
        mount: &str,
        same_site: &str,
        domain: &str,
        secure: bool,
    ) -> Result<Self, String> {
        let is_plain =
            |text: &str| text.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b));
        if name.is_empty() || !is_plain(name) {
            return Err("`cookie` is a name of letters, digits, `-`, `_` and `.`".into());
        }
        if !is_plain(domain) {
            return Err("`domain` is a name such as example.com".into());
        }
        let same_site = ["Lax", "Strict", "None"]
            .into_iter()
            .find(|known| known.eq_ignore_ascii_case(same_site.trim()))
            .ok_or("`same_site` is lax, strict or none")?;
        let domain = if domain.is_empty() { String::new() } else { format!("; Domain={domain}") };
        // Browsers take a name with this prefix only for the whole domain.
        let mount = if name.starts_with("__Host-") { "" } else { mount };
        Ok(Self {
            name: name.into(),
            mount: mount.into(),
            attributes: format!("HttpOnly; SameSite={same_site}{domain}"),
            // Browsers drop a cookie with `SameSite=None` or one of these prefixes unless it is
            // `Secure`.
            is_always_secure: secure
                || same_site == "None"
                || ["__Host-", "__Secure-"].iter().any(|prefix| name.starts_with(prefix)),
        })
    }

    /// The secrets that the request carries in cookies of this name.
    pub(crate) fn open(&self, request: &mut Request<Body>) -> (SentSecrets, Delivery) {
        let secrets = cookie::values(request.headers(), &self.name).filter_map(random::decode);
        (secrets.collect(), Delivery::of(Context::of(request)))
    }

    /// Sets the cookie to a secret with a lifetime, or deletes the cookie if `secret` is `None`.
    pub(crate) fn send(
        &self,
        response: &mut Response<Body>,
        secret: Option<(&Secret, Duration)>,
        delivery: &Delivery,
    ) {
        let Self { name, mount, attributes, is_always_secure } = self;
        let (value, seconds) = secret
            .map(|(secret, life)| (random::encode(secret), life.as_secs().max(1)))
            .unwrap_or_default();
        let path = if mount.is_empty() { "/" } else { &format!("{}{mount}", delivery.prefix) };
        let secure = if *is_always_secure || delivery.is_https { "; Secure" } else { "" };
        let line = format!("{name}={value}; Max-Age={seconds}; Path={path}; {attributes}{secure}");
        response.headers_mut().append(SET_COOKIE, line.try_into().expect("its parts are checked"));
    }
}

/// Marks a response as made for one visitor, so that no cache gives it to another.
pub(super) fn keep_private(response: &mut Response<Body>) {
    fields::vary(response.headers_mut(), "cookie");
    response.headers_mut().entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("private"));
    response.extensions_mut().get_or_insert_default::<Provenance>().personal = true;
}
