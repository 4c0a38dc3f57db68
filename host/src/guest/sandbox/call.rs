//! A routed request, as a sandbox takes it.

use http::{HeaderValue, Request, request};

use crate::Context;
use crate::observe::trace::Parent;

/// All of a request but its body.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub(crate) head: &'a request::Parts,
    pub(crate) authority: &'a str,
    pub(crate) mount: &'a str,
    pub(crate) path: &'a str,
    pub(crate) captures: &'a [(String, String)],
    pub(crate) context: &'a Context,
    /// The span that the guest's own work falls under.
    pub(crate) trace: Option<&'a Parent>,
}

/// A [`Call`] that owns its parts.
#[derive(Clone)]
pub(crate) struct OwnedCall {
    pub(crate) head: request::Parts,
    pub(crate) context: Context,
    authority: String,
    mount_len: usize,
    captures: Vec<(String, String)>,
}

impl<'a> Call<'a> {
    /// A request that the host makes itself, such as a health check, and so has no route.
    pub(crate) fn from_host(head: &'a request::Parts, context: &'a Context) -> Self {
        let authority = "localhost";
        let path = head.uri.path();
        let trace = context.trace.as_ref();
        Self { head, authority, mount: "", path, captures: &[], context, trace }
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
        OwnedCall { head, context, authority, mount_len: self.mount.len(), captures }
    }
}

impl OwnedCall {
    pub(crate) fn call(&self) -> Call<'_> {
        let Self { head, context, authority, captures, mount_len } = self;
        let (mount, path) = head.uri.path().split_at(*mount_len);
        Call { head, authority, mount, path, captures, context, trace: context.trace.as_ref() }
    }
}
