//! The client that calls an app natively.

use std::fmt::{self, Display};

use http::{Method, StatusCode};
use serde::Serialize;

use crate::export::{self, Handler, wire};
use crate::packed::{PackedRequest, pack};
use crate::{Request, Response, path};

/// A test client that calls one app directly.
pub struct Client<'a> {
    app: Box<dyn Fn(wire::Request) -> Response + 'a>,
    mount: String,
}

macro_rules! methods {
    ($($name:ident $method:ident,)*) => {$(
        #[doc = concat!("Starts a ", stringify!($method), ".")]
        pub fn $name(&self, url: impl Display) -> Call<'_> {
            self.request(Method::$method, url)
        }
    )*};
}

impl<'a> Client<'a> {
    /// A client of `app`, which is mounted at `/`.
    pub fn new(app: impl for<'r> Handler<'r> + 'a) -> Self {
        Self::calling(move |request| export::respond(&app, &Request::new(request)))
    }

    pub(crate) fn calling(app: impl Fn(PackedRequest) -> Response + 'a) -> Self {
        #[cfg(not(target_family = "wasm"))]
        let visitor = super::stand_in::session::Visitor::new();
        let app = move |request| {
            #[cfg(not(target_family = "wasm"))]
            visitor.arrive();
            app(pack(request))
        };
        Self { app: Box::new(app), mount: String::new() }
    }

    /// A client of a handler that the app calls. It is no visitor, so the app's own keeps their session.
    #[cfg(not(target_family = "wasm"))]
    pub(super) fn of_callee(app: impl for<'r> Handler<'r> + 'a) -> Self {
        let app = move |request| export::respond(&app, &Request::new(pack(request)));
        Self { app: Box::new(app), mount: String::new() }
    }

    /// Mounts the app at a path. Every URL that is requested must then start with that path.
    #[must_use]
    pub fn mounted_at(self, mount: &str) -> Self {
        Self { mount: mount.trim_end_matches('/').into(), ..self }
    }

    methods!(get GET, post POST, put PUT, patch PATCH, delete DELETE,);

    /// Starts a message from a WebSocket that was opened at `url`.
    pub fn message(&self, url: impl Display, text: &str) -> Call<'_> {
        let method = Method::from_bytes(b"MESSAGE").expect("it is a token");
        self.request(method, url)
            .context("subscription", "")
            .body("text/plain; charset=utf-8", text)
    }

    /// Runs each [job](crate::jobs) that waits, once and without its delay, and returns the app's answers in that
    /// order. Jobs that those enqueue are left for the next call.
    #[cfg(not(target_family = "wasm"))]
    pub fn run_jobs(&self) -> Vec<Reply> {
        let run = |job: super::Job| {
            let mut call = self.post(format_args!("{}{}", self.mount, job.path));
            // A job passes no route, and so has no mount.
            call.request.mount.clear();
            call.context("job", job.id).context("job-attempt", 1).json(&job.payload).send()
        };
        super::stand_in::jobs::take_all().into_iter().map(run).collect()
    }

    /// Starts a request for a path and query, already escaped.
    ///
    /// # Panics
    ///
    /// If the path is not below the mount.
    #[allow(clippy::needless_pass_by_value, reason = "callers write `Method::HEAD`")]
    pub fn request(&self, method: Method, url: impl Display) -> Call<'_> {
        let url = url.to_string();
        let (path, query) = url.split_once('?').unwrap_or((&url, ""));
        let rest =
            path.strip_prefix(&self.mount).filter(|rest| rest.is_empty() || rest.starts_with('/'));
        let request = wire::Request {
            method: method.to_string(),
            scheme: "http".into(),
            authority: "localhost".into(),
            mount: self.mount.clone(),
            path: rest.unwrap_or_else(|| panic!("{path} is not below `{}/`", self.mount)).into(),
            query: query.into(),
            headers: vec![("host".into(), "localhost".into())],
            captures: Vec::new(),
            context: vec![
                ("request-id".into(), "0".repeat(16)),
                ("client-ip".into(), "127.0.0.1".into()),
            ],
            body: Vec::new(),
        };
        Call { app: &*self.app, request }
    }
}

/// A builder for a test request.
#[must_use = "call `send`"]
pub struct Call<'a> {
    app: &'a dyn Fn(wire::Request) -> Response,
    request: wire::Request,
}

impl Call<'_> {
    /// Adds a header.
    pub fn header(mut self, name: &str, value: impl Display) -> Self {
        self.request.headers.push((name.to_ascii_lowercase(), value.to_string().into()));
        self
    }

    /// Sets a context value, such as `identity`, as the host's middleware would.
    pub fn context(mut self, name: &str, value: impl Display) -> Self {
        self.request.context.insert(0, (name.into(), value.to_string()));
        self
    }

    /// Sets a segment that the host's route would have captured.
    pub fn capture(mut self, name: &str, value: impl Display) -> Self {
        self.request.captures.push((name.into(), value.to_string()));
        self
    }

    /// Makes the request appear to have come over HTTPS.
    pub fn https(mut self) -> Self {
        self.request.scheme = "https".into();
        self
    }

    /// Sets the body and its type.
    pub fn body(self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        self.with_body(body.into()).header("content-type", content_type)
    }

    pub(super) fn with_body(mut self, body: Vec<u8>) -> Self {
        self.request.body = body;
        self
    }

    /// Sends fields as a form.
    pub fn form(self, fields: &[(&str, &str)]) -> Self {
        let mut form = String::new();
        for &(name, value) in fields {
            path::append(&mut form, name, &value.into());
        }
        self.body("application/x-www-form-urlencoded", form)
    }

    /// Sends a multipart form. Each file is a field name, a file name and the content.
    pub fn multipart(self, fields: &[(&str, &str)], files: &[(&str, &str, &[u8])]) -> Self {
        const BOUNDARY: &str = "wrack-test-7d1e0b4c9a";
        let start = |name: &str| {
            format!(
                "--{BOUNDARY}\r\ncontent-disposition: form-data; name=\"{}\"",
                name.replace('"', "%22")
            )
        };
        let fields = fields
            .iter()
            .map(|(name, value)| format!("{}\r\n\r\n{value}\r\n", start(name)).into_bytes());
        let files = files.iter().map(|(name, file, bytes)| {
            let head =
                format!("{}; filename=\"{}\"\r\n\r\n", start(name), file.replace('"', "%22"));
            [head.as_bytes(), bytes, b"\r\n"].concat()
        });
        let body: Vec<_> =
            fields.chain(files).flatten().chain(format!("--{BOUNDARY}--\r\n").bytes()).collect();
        self.body(&format!("multipart/form-data; boundary={BOUNDARY}"), body)
    }

    /// Sends a value as JSON.
    ///
    /// # Panics
    ///
    /// If the value cannot be written as JSON.
    pub fn json(self, value: &impl Serialize) -> Self {
        self.body("application/json", serde_json::to_vec(value).expect("the value can be JSON"))
    }

    /// Calls the app.
    pub fn send(self) -> Reply {
        Reply((self.app)(self.request))
    }
}

/// What the app answered.
#[derive(Debug)]
pub struct Reply(pub Response);

impl Reply {
    /// The status. It can be compared with a number, as in `assert_eq!(reply.status(), 404)`.
    pub fn status(&self) -> StatusCode {
        self.0.status()
    }

    /// The first value of a header.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.0.headers().get(name)?.to_str().ok()
    }

    /// The body as text. Panics if it is not UTF-8.
    #[track_caller]
    pub fn text(&self) -> &str {
        str::from_utf8(self.0.body()).expect("the body is UTF-8")
    }

    /// The body as JSON. Panics, and shows the body, if it is not.
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        match serde_json::from_slice(self.0.body()) {
            Ok(json) => json,
            Err(cause) => {
                panic!("the body of this {} is not JSON ({cause}): {}", self.status(), self.text())
            }
        }
    }
}

impl fmt::Debug for Client<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("mount", &self.mount).finish_non_exhaustive()
    }
}

impl fmt::Debug for Call<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Call").field(&self.request).finish()
    }
}
