//! Makes requests to one repository of a registry, logging in and following redirects as needed.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use http::header::{
    ACCEPT, AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, LOCATION, USER_AGENT, WWW_AUTHENTICATE,
};
use http::{HeaderMap, Method, Request, Response, StatusCode, Uri, request};
use http_body_util::BodyExt;
use serde::Deserialize;
use tokio::time::timeout;

use super::Reference;
use super::credentials::{self, Login};
use crate::Body;
use crate::guest::capabilities::HttpClients;

/// How long a registry may be silent.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_REDIRECTS: usize = 5;

/// A client for one repository, which keeps its authorization from one request to the next.
pub(super) struct Session<'a> {
    reference: &'a Reference,
    client: HttpClients,
    origin: String,
    /// What its login is for: `pull`, or `pull,push`.
    actions: &'static str,
    authorization: Option<String>,
}

impl<'a> Session<'a> {
    /// Uses HTTPS, unless the registry is on loopback and cannot be reached that way.
    pub(super) async fn open(reference: &'a Reference, actions: &'static str) -> Self {
        let host = if reference.registry == "docker.io" {
            "registry-1.docker.io"
        } else {
            &reference.registry
        };
        let mut session = Self {
            reference,
            client: HttpClients::default(),
            origin: format!("https://{host}"),
            actions,
            authorization: None,
        };
        if reference.is_on_loopback()
            && session.send(Request::get(format!("{}/v2/", session.origin)), "").await.is_err()
        {
            session.origin = format!("http://{host}");
        }
        session
    }

    /// Fetches `/v2/NAME/PATH`, whose body may have `limit` bytes.
    pub(super) async fn get(
        &mut self,
        path: &str,
        accept: &str,
        limit: usize,
    ) -> Result<(HeaderMap, Bytes), String> {
        let mut url = self.url(path);
        let mut has_logged_in = false;
        for _ in 0..MAX_REDIRECTS + 2 {
            // Blobs are often kept by a third party, which must not see the login.
            let is_registry = url.starts_with(&format!("{}/", self.origin));
            let mut request = Request::get(&url).header(ACCEPT, accept);
            if is_registry && let Some(value) = &self.authorization {
                request = request.header(AUTHORIZATION, value);
            }
            let (head, body) = self.send(request, "").await?.into_parts();
            let header = |name| {
                head.headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
            };
            match head.status.as_u16() {
                200 => return Ok((head.headers, read(body, limit).await?)),
                301..=308 => url = self.resolve(&url, header(LOCATION))?,
                401 if is_registry && !has_logged_in => {
                    has_logged_in = true;
                    self.authorization = Some(self.log_in(header(WWW_AUTHENTICATE)).await?);
                }
                _ => return Err(self.explain(head.status)),
            }
        }
        Err("the registry redirects too often".into())
    }

    /// The URL of `/v2/NAME/PATH`.
    pub(super) fn url(&self, path: &str) -> String {
        format!("{}/v2/{}/{path}", self.origin, self.reference.name)
    }

    /// Sends a request that writes, and returns the URL in its answer's `Location`.
    pub(super) async fn write(
        &mut self,
        method: Method,
        url: &str,
        content_type: &str,
        body: &Bytes,
    ) -> Result<String, String> {
        let is_registry = url.starts_with(&format!("{}/", self.origin));
        let mut has_logged_in = false;
        loop {
            let mut request =
                Request::builder().method(&method).uri(url).header(CONTENT_TYPE, content_type);
            request = request.header(CONTENT_LENGTH, body.len());
            if is_registry && let Some(value) = &self.authorization {
                request = request.header(AUTHORIZATION, value);
            }
            let (head, _) = self.send(request, body.clone()).await?.into_parts();
            let header = |name| {
                head.headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
            };
            match (head.status.as_u16(), header(LOCATION)) {
                (201 | 202, location) => return self.resolve(url, location),
                (401, _) if is_registry && !has_logged_in => {
                    has_logged_in = true;
                    self.authorization = Some(self.log_in(header(WWW_AUTHENTICATE)).await?);
                }
                _ => return Err(self.explain(head.status)),
            }
        }
    }

    /// Answers a `WWW-Authenticate` challenge, and returns the value for the `Authorization` header.
    async fn log_in(&self, challenge: &str) -> Result<String, String> {
        let login = credentials::find(&self.reference.registry).await?;
        let (scheme, parameters) = parse_challenge(challenge);
        let realm = match (&login, parameters.get("realm").filter(|_| scheme == "bearer")) {
            (_, Some(realm)) => self.check_scheme(realm)?,
            (Some(Login::Basic(secret)), None) => return Ok(format!("Basic {secret}")),
            _ => return Err(self.explain(StatusCode::UNAUTHORIZED)),
        };
        let scope = format!("repository:{}:{}", self.reference.name, self.actions);
        let mut form = vec![
            ("service", parameters.get("service").copied().unwrap_or_default()),
            ("scope", &scope),
        ];
        let encode = |form: &[(&str, &str)]| serde_urlencoded::to_string(form).unwrap_or_default();
        let separator = if realm.contains('?') { '&' } else { '?' };
        let mut url = format!("{realm}{separator}{}", encode(&form));
        if let Some(Login::Identity(token)) = &login {
            form.extend([
                ("grant_type", "refresh_token"),
                ("client_id", "wrack"),
                ("refresh_token", token),
            ]);
            url = realm.into();
        }
        let mut redirects = 0..MAX_REDIRECTS;
        let response = loop {
            // The login goes only to the service that the registry has named.
            let response = match login.as_ref().filter(|_| origin_of(&url) == origin_of(realm)) {
                None => self.send(Request::get(&url), "").await?,
                Some(Login::Basic(secret)) => {
                    self.send(
                        Request::get(&url).header(AUTHORIZATION, format!("Basic {secret}")),
                        "",
                    )
                    .await?
                }
                Some(Login::Identity(_)) => {
                    let post = Request::post(&url)
                        .header(CONTENT_TYPE, "application/x-www-form-urlencoded");
                    self.send(post, encode(&form)).await?
                }
            };
            let location = response.headers().get(LOCATION).and_then(|value| value.to_str().ok());
            match (response.status().as_u16(), location) {
                (200..=299, _) => break response,
                (301..=308, Some(location)) if redirects.next().is_some() => {
                    url = self.resolve(&url, location)?
                }
                (400 | 401 | 403, _) => return Err(self.explain(StatusCode::UNAUTHORIZED)),
                _ => {
                    return Err(format!(
                        "the registry's token service answered {}",
                        response.status()
                    ));
                }
            }
        };

        #[derive(Deserialize)]
        struct Grant {
            token: Option<String>,
            access_token: Option<String>,
        }
        let body = read(response.into_body(), 1 << 20).await?;
        let grant = serde_json::from_slice::<Grant>(&body).ok();
        let token = grant.and_then(|grant| grant.token.or(grant.access_token));
        token
            .map(|token| format!("Bearer {token}"))
            .ok_or_else(|| "the registry's token service answered with no token".into())
    }

    async fn send(
        &self,
        request: request::Builder,
        body: impl Into<Bytes>,
    ) -> Result<Response<Body>, String> {
        let body: Bytes = body.into();
        // An upload gets a second more for every 64 KiB.
        let patience = IDLE_TIMEOUT + Duration::from_secs(body.len() as u64 >> 16);
        let request = request.header(USER_AGENT, concat!("wrack/", env!("CARGO_PKG_VERSION")));
        let request = request.body(body).map_err(|_| "a URL or a login is malformed")?;
        let response = timeout(patience, self.client.send(request))
            .await
            .map_err(|_| "the registry does not answer")?;
        response.map_err(|cause| format!("the registry cannot be reached: {cause}"))
    }

    /// The URL that a `Location` in the answer from `url` leads to.
    fn resolve(&self, url: &str, location: &str) -> Result<String, String> {
        let without_query = url.split('?').next().unwrap_or(url);
        let is_whole = location.split(['/', '?']).next().is_some_and(|first| first.ends_with(':'));
        let base = match location.as_bytes() {
            _ if is_whole => return self.check_scheme(location).map(Into::into),
            [b'/', b'/', ..] => url.split_inclusive(':').next().unwrap_or_default(),
            [b'/', ..] => &origin_of(url),
            [b'?', ..] | [] => without_query,
            _ => without_query.trim_end_matches(|c| c != '/'),
        };
        Ok(format!("{base}{location}"))
    }

    fn check_scheme<'u>(&self, url: &'u str) -> Result<&'u str, String> {
        let is_safe = url.starts_with("https://")
            || (url.starts_with("http://") && self.origin.starts_with("http://"));
        is_safe.then_some(url).ok_or_else(|| "the registry points to an address without TLS".into())
    }

    fn explain(&self, status: StatusCode) -> String {
        match status.as_u16() {
            401 | 403 => format!(
                "the registry refuses access; check the name, or run `docker login {}`",
                self.reference.registry
            ),
            404 => "the registry has no such name, tag or digest".into(),
            _ => format!("the registry answered {status}"),
        }
    }
}

fn origin_of(url: &str) -> String {
    let url: Uri = url.parse().unwrap_or_default();
    format!(
        "{}://{}",
        url.scheme_str().unwrap_or_default(),
        url.authority().map_or("", http::uri::Authority::as_str)
    )
}

async fn read(mut body: Body, limit: usize) -> Result<Bytes, String> {
    let mut bytes = Vec::new();
    while let Some(frame) =
        timeout(IDLE_TIMEOUT, body.frame()).await.map_err(|_| "the download has stalled")?
    {
        let frame = frame.map_err(|cause| format!("the download broke off: {cause}"))?;
        bytes.extend_from_slice(&frame.into_data().unwrap_or_default());
        if bytes.len() > limit {
            return Err(format!("the registry sends more than the {limit} bytes that it should"));
        }
    }
    Ok(bytes.into())
}

/// Splits a `WWW-Authenticate` header into its scheme, in lower case, and its parameters. An example is
/// `Bearer realm="https://example.com/token",scope="repository:a:pull,push"`.
fn parse_challenge(header: &str) -> (String, BTreeMap<&str, &str>) {
    let (scheme, mut rest) = header.trim().split_once(' ').unwrap_or((header, ""));
    let mut parameters = BTreeMap::new();
    while let Some((name, tail)) = rest.split_once('=') {
        let (tail, end) = tail.strip_prefix('"').map_or((tail, ','), |quoted| (quoted, '"'));
        let value;
        (value, rest) = tail.split_once(end).unwrap_or((tail, ""));
        parameters.entry(name.trim_matches([',', ' '])).or_insert(value);
    }
    (scheme.to_ascii_lowercase(), parameters)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_challenge_gives_back_its_terms(realm in "[a-z,=:/? é]{0,12}", service in "[a-z.]{1,8}", gap in ", ?") {
            let header = format!("BEARER service={service}{gap}realm=\"{realm}\"{gap}scope=\"a,b\"");
            let expected = BTreeMap::from([("realm", &*realm), ("service", &service), ("scope", "a,b")]);
            prop_assert_eq!(parse_challenge(&header), ("bearer".into(), expected));
        }
    }
}
