//! The span around a whole request.

use std::sync::Arc;

use http::request::Parts;
use http::{Method, Response};

use crate::http::provenance::Provenance;
use crate::observe::trace::{Role, Span, Tracer};
use crate::{Body, Context, Failure};

pub(super) struct Traced {
    span: Span,
    method: &'static str,
}

impl Traced {
    /// Puts the span in the context, and in the `traceparent` that the handler will see.
    pub(super) fn start(tracer: &Arc<Tracer>, request: &mut Parts, context: &mut Context) -> Self {
        // Span names must come from a small set, and a client can make up any method.
        let known = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
        let method = known
            .into_iter()
            .find(|known| Method::as_str(&request.method) == *known)
            .unwrap_or("HTTP");
        let mut span = Span::start(Some(&tracer.enter(&request.headers)), Role::Server, method);
        span.text("http.request.method", method)
            .text("url.scheme", context.scheme())
            .text("url.path", request.uri.path())
            .text("wrack.request_id", context.id);
        context.trace = span.as_parent().cloned();
        if let Some(trace) = &context.trace {
            trace.pass_on(&mut request.headers);
        }
        Self { span, method }
    }

    pub(super) fn conclude(&mut self, response: &Response<Body>) {
        let status = response.status();
        let extensions = response.extensions();
        if let Some(route) =
            extensions.get().and_then(|provenance: &Provenance| provenance.route.as_ref())
        {
            self.span.rename(format_args!("{} {route}", self.method)).text("http.route", route);
        }
        let error = extensions.get().map_or(status.as_str(), Failure::summary);
        self.span.number("http.response.status_code", status.as_u16());
        self.span.conclude(status.is_server_error().then_some(error));
    }
}
