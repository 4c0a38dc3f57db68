//! A routed request, as a sandbox takes it.

use std::sync::Arc;

use http::{HeaderValue, Request, request};

use crate::diagnostics::recording::{Fields, RecordedBody, RecordedRequest, Tape};
use crate::guest::capabilities::Caller;
use crate::http::context::RequestId;
use crate::observe::trace::Parent;
use crate::{Context, Recording};

/// All of a request but its body.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub(crate) head: &'a request::Parts,
    pub(crate) authority: &'a str,
    /// As the client knows it, and so with any prefix that a proxy has taken off.
    pub(crate) mount: &'a str,
    pub(crate) path: &'a str,
    pub(crate) captures: &'a [(String, String)],
    pub(crate) context: &'a Context,
    /// The span that the guest's own work falls under.
    pub(crate) trace: Option<&'a Parent>,
    /// Set while the request is recorded or replayed.
    pub(crate) tape: Option<&'a Tape>,
    /// Set while a handler that may call others is running.
    pub(crate) caller: Option<&'a Arc<dyn Caller>>,
}

/// A [`Call`] that owns its parts.
#[derive(Clone)]
pub(crate) struct OwnedCall {
    pub(crate) head: request::Parts,
    pub(crate) context: Context,
    authority: String,
    mount: String,
    /// Where in the head's path the part after the mount starts.
    path_start: usize,
    captures: Vec<(String, String)>,
}

impl<'a> Call<'a> {
    /// A request that the host makes itself, such as a health check, and so has no route.
    pub(crate) fn from_host(head: &'a request::Parts, context: &'a Context) -> Self {
        let authority = "localhost";
        let path = head.uri.path();
        let trace = context.trace.as_ref();
        Self {
            head,
            authority,
            mount: "",
            path,
            captures: &[],
            context,
            trace,
            tape: None,
            caller: None,
        }
    }

    /// The request as a recording has it, without its body.
    pub(crate) fn to_recorded(self) -> RecordedRequest {
        let query = self.head.uri.query();
        RecordedRequest {
            method: self.head.method.to_string(),
            scheme: self.context.scheme().into(),
            authority: self.authority.into(),
            prefix: self.context.prefix().into(),
            mount: self.mount.into(),
            path: self.path.into(),
            query: query.unwrap_or_default().into(),
            has_empty_query: query == Some(""),
            headers: Fields::of(&self.head.headers),
            captures: self.captures.into(),
            context: self.context.iter().map(|(name, value)| (name.into(), value.into())).collect(),
            body: RecordedBody::default(),
        }
    }

    pub(crate) fn keep(&self) -> OwnedCall {
        self.with_head(self.head.clone())
    }

    /// Makes a copy that is to be kept for a long time. A plain clone would share the buffer that the
    /// request was read into, and so keep all of that buffer alive.
    pub(crate) fn keep_compactly(&self) -> OwnedCall {
        let (mut head, ()) = Request::new(()).into_parts();
        let copy = |value: &HeaderValue| HeaderValue::from_bytes(value.as_bytes()).ok();
        head.headers.reserve(self.head.headers.keys_len());
        for (name, value) in &self.head.headers {
            if let Some(value) = copy(value) {
                head.headers.append(name, value);
            }
        }
        head.uri = self.head.uri.to_string().parse().unwrap_or_else(|_| self.head.uri.clone());
        self.with_head(head)
    }

    fn with_head(&self, head: request::Parts) -> OwnedCall {
        let mut context = self.context.clone();
        context.trace = self.trace.cloned();
        let authority = self.authority.into();
        let captures = self.captures.into();
        let path_start = head.uri.path().len() - self.path.len();
        OwnedCall { head, context, authority, mount: self.mount.into(), path_start, captures }
    }
}

impl OwnedCall {
    pub(crate) fn call(&self) -> Call<'_> {
        let Self { head, context, authority, captures, mount, path_start } = self;
        let path = &head.uri.path()[*path_start..];
        Call {
            head,
            authority,
            mount,
            path,
            captures,
            context,
            trace: context.trace.as_ref(),
            tape: None,
            caller: None,
        }
    }

    /// The request of a recording, as it was routed then.
    pub(crate) fn recorded(recording: &Recording) -> Self {
        const CHECKED: &str = "a recording's request is valid";
        let request = &recording.content.request;
        let id = RequestId::parse(recording.request_id()).expect(CHECKED);
        let (mut head, ()) = Request::new(()).into_parts();
        head.method = request.method.parse().expect(CHECKED);
        head.uri = request.url().parse().expect(CHECKED);
        head.headers = request.headers.to_headers().expect(CHECKED);
        let mut context = Context::recorded(id, request.scheme == "https", &request.context);
        context.set_prefix(&request.prefix);
        Self {
            head,
            context,
            authority: request.authority.clone(),
            mount: request.mount.clone(),
            path_start: request.own_mount().len(),
            captures: request.captures.clone(),
        }
    }

    pub(crate) fn reroute(&mut self, mount_len: usize, captures: Vec<(String, String)>) {
        self.mount = [self.context.prefix(), &self.head.uri.path()[..mount_len]].concat();
        self.path_start = mount_len;
        self.captures = captures;
    }
}
