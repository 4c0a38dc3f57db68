//! Sends requests to real components in a test, with no server.
//!
//! ```no_run
//! # async fn test() -> Result<(), wrack::Error> {
//! let client = wrack::test::Client::for_handler(wrack::Handler::from_crate(".")).await?;
//! let reply = client.post("/books").json(&serde_json::json!({ "title": "Emma" })).send().await;
//! assert_eq!(reply.status(), 201);
//! # Ok(()) }
//! ```
//!
//! Since it is for tests, it panics on a request that is not valid HTTP.

use std::fmt::Display;

use bytes::Bytes;
use http::header::{CONTENT_TYPE, HOST};
use http::{HeaderValue, Method, Request, Response, StatusCode};
use serde::Serialize;
use tower::ServiceExt;

use crate::{Body, Error, Failure, Handler, Host, Peer};

/// Calls one host, as a client on loopback would.
#[derive(Clone, Debug)]
pub struct Client(Host);

macro_rules! methods {
    ($($name:ident $method:ident,)*) => {$(
        #[doc = concat!("Starts a ", stringify!($method), ".")]
        pub fn $name(&self, url: impl Display) -> Call {
            self.request(Method::$method, url)
        }
    )*};
}

impl Client {
    /// A client of a whole host, with its routes and middleware.
    pub fn new(host: Host) -> Self {
        Self(host)
    }

    /// A client of one handler, mounted at `/`.
    pub async fn for_handler(handler: Handler) -> Result<Self, Error> {
        Host::builder().handler("app", handler).route("/", "app").build().await.map(Self)
    }

    methods!(get GET, post POST, put PUT, patch PATCH, delete DELETE,);

    /// Starts a request for a path and query, already escaped.
    pub fn request(&self, method: Method, url: impl Display) -> Call {
        let request = Request::builder().method(method).uri(url.to_string());
        Call {
            host: self.0.clone(),
            request: request.extension(Peer::new(([127, 0, 0, 1], 0).into())),
            body: Bytes::new(),
        }
    }
}

/// A request that is being put together.
#[derive(Debug)]
#[must_use = "call `send`"]
pub struct Call {
    host: Host,
    request: http::request::Builder,
    body: Bytes,
}

impl Call {
    /// Adds a header.
    pub fn header(self, name: &str, value: impl Display) -> Self {
        Self { request: self.request.header(name, value.to_string().into_bytes()), ..self }
    }

    /// Sets the body and its type.
    pub fn body(self, content_type: &str, body: impl Into<Bytes>) -> Self {
        Self { body: body.into(), ..self }.header(CONTENT_TYPE.as_str(), content_type)
    }

    /// Sends fields as a form.
    pub fn form(self, fields: &[(&str, &str)]) -> Self {
        let form = serde_urlencoded::to_string(fields).expect("pairs of text are a form");
        self.body("application/x-www-form-urlencoded", form)
    }

    /// Sends a value as JSON.
    pub fn json(self, value: &impl Serialize) -> Self {
        self.body("application/json", serde_json::to_vec(value).expect("the value can be JSON"))
    }

    /// Calls the host, and reads all of its answer.
    pub async fn send(self) -> Reply {
        let mut request =
            self.request.body(Body::from(self.body)).expect("the request is valid HTTP");
        request.headers_mut().entry(HOST).or_insert(HeaderValue::from_static("localhost"));
        let Ok(response) = self.host.oneshot(request).await;
        let (head, body) = response.into_parts();
        let body = body.into_bytes(usize::MAX).await.expect("the body comes whole");
        Reply(Response::from_parts(head, body))
    }
}

/// What the host answered.
#[derive(Debug)]
pub struct Reply(pub Response<Bytes>);

impl Reply {
    /// The status, which compares with a number too.
    pub fn status(&self) -> StatusCode {
        self.0.status()
    }

    /// The first value of a header.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.0.headers().get(name)?.to_str().ok()
    }

    /// The body as text.
    #[track_caller]
    pub fn text(&self) -> &str {
        str::from_utf8(self.0.body()).expect("the body is UTF-8")
    }

    /// The body as JSON.
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_slice(self.0.body())
            .unwrap_or_else(|cause| panic!("the body is not JSON ({cause}): {self:?}"))
    }

    /// Why the host answered in the handler's place, if it did.
    pub fn failure(&self) -> Option<&Failure> {
        self.0.extensions().get()
    }
}
