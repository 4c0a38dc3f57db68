//! What the host knows about a request, beyond HTTP.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use http::request::Parts;

use crate::export::wire;
use crate::packed::{Field, Packed, PackedRequest, pack};

/// A request's mount, its route's captures and the host's facts about it. No client can set the facts.
///
/// It is an extractor, and a layer finds it in the request's extensions. On a server other than Wrack it is
/// empty, unless a layer of yours puts one there.
///
/// ```
/// use wrack_sdk::service::Context;
///
/// async fn greet(context: Context) -> String {
///     format!("Hello, {}!", context.get("identity").unwrap_or("stranger"))
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Context(Arc<Packed>);

impl Context {
    pub(super) fn of(request: &PackedRequest) -> Self {
        Self(Arc::new(Packed(PackedRequest {
            text: request.text.clone(),
            text_ends: request.text_ends.clone(),
            captures: request.captures,
            headers: Vec::new(),
            header_ends: Vec::new(),
            body: Vec::new(),
        })))
    }

    /// Makes a context that has only these facts, for a test or for another server.
    pub fn from_facts<'a>(facts: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let facts = facts.into_iter().map(|(name, value)| (name.into(), value.into()));
        Self(Arc::new(Packed(blank(facts.collect()))))
    }

    /// One fact, such as `request-id`, `identity` or `jwt-claims`.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.facts().find(|&(known, _)| known == name).map(|(_, value)| value)
    }

    /// The name and the value of each fact.
    pub fn facts(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.context()
    }

    /// The client's address, from its connection or from a trusted proxy.
    pub fn client_ip(&self) -> Option<IpAddr> {
        self.get("client-ip")?.parse().ok()
    }

    /// The decoded segment that the host's route captured as `{name}`.
    pub fn capture(&self, name: &str) -> Option<&str> {
        self.0.captures().find(|&(known, _)| known == name).map(|(_, value)| value)
    }

    /// The leading part of the path that the host's route matched, which the service does not see. Empty at
    /// the root.
    pub fn mount(&self) -> &str {
        self.field(Field::Mount)
    }

    /// `http` or `https`, as the client saw it.
    pub fn scheme(&self) -> &str {
        self.field(Field::Scheme)
    }

    pub(super) fn field(&self, field: Field) -> &str {
        self.0.field(field)
    }
}

impl<S: Sync> FromRequestParts<S> for Context {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(parts.extensions.get().cloned().unwrap_or_else(|| Self::from_facts([])))
    }
}

/// A request that says nothing but these facts.
pub(super) fn blank(context: Vec<(String, String)>) -> PackedRequest {
    pack(wire::Request {
        method: "GET".into(),
        scheme: "http".into(),
        authority: String::new(),
        mount: String::new(),
        path: "/".into(),
        query: String::new(),
        headers: Vec::new(),
        captures: Vec::new(),
        context,
        body: Vec::new(),
    })
}
