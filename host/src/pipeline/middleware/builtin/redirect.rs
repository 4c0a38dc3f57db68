//! The `redirect` middleware, which sends clients to another URL.

use std::sync::Arc;

use http::{Method, Request, Response, StatusCode};

use crate::http::authority;
use crate::pipeline::middleware::entry::{Setup, Step};
use crate::pipeline::middleware::fields;
use crate::pipeline::routing::Scope;
use crate::{Body, Context, Failure, Next};

middleware! {
    /// Sends clients to a fixed place, to HTTPS, or to the path with or without its final slash.
    ///
    /// The query goes along, unless `to` has its own.
    Redirect = "redirect" {
        /// A path or URL to send every request to.
        to [into]: String = String::new(),
        /// Whether what follows the middleware's own `path` is added to `to`.
        keep_path: bool as Flag = false,
        /// Whether plain HTTP goes to the same URL over HTTPS.
        https: bool as Flag = false,
        /// `add` or `remove`. A last segment with a dot in it gets none added.
        trailing_slash [into]: String = String::new(),
        /// Whether it is for good: 301 or 308, as by default, and otherwise 302 or 307.
        permanent: bool as Flag = true,
    }
}

impl Redirect {
    fn start(&self, setup: &Setup<'_>) -> Result<Redirector, String> {
        let has_rule = self.https || !self.trailing_slash.is_empty();
        if self.to.is_empty() != has_rule {
            return Err("it needs either `to`, or else `https` or `trailing_slash`".into());
        }
        if !matches!(&*self.trailing_slash, "" | "add" | "remove") {
            return Err(format!(
                "`trailing_slash` is add or remove, not `{}`",
                self.trailing_slash
            ));
        }
        if !has_rule && !fields::is_location(&self.to) {
            return Err(format!("`to` must be a path or a URL, not `{}`", self.to));
        }
        let to = setup.url(&self.to);
        if to.starts_with('/')
            && to.parse().is_ok_and(|to| setup.scope.covers(&to, &http::HeaderMap::new()))
        {
            return Err(format!(
                "`{}` is within its own `path`, so it would redirect for ever",
                self.to
            ));
        }
        Ok(Redirector { options: Self { to, ..self.clone() }, scope: Arc::clone(setup.scope) })
    }
}

struct Redirector {
    options: Redirect,
    scope: Arc<Scope>,
}

impl Redirector {
    /// Where to send the request, or `None` if it needs no redirect.
    fn location(&self, request: &mut Request<Body>) -> Option<String> {
        let Redirect { to, keep_path, https, trailing_slash, .. } = &self.options;
        let context = Context::of(request);
        let secure_prefix =
            (*https && context.scheme() != "https").then(|| context.prefix().to_owned());
        let path = request.uri().path();
        let query = request.uri().query().map(|query| format!("?{query}")).unwrap_or_default();

        if !to.is_empty() {
            let (base, tail) = to.split_at(to.find(['?', '#']).unwrap_or(to.len()));
            let rest = self.scope.rest(path).filter(|_| *keep_path).unwrap_or_default();
            let base = if rest.is_empty() { base } else { base.trim_end_matches('/') };
            let query = if tail.starts_with('?') { "" } else { query.as_str() };
            return Some([base, rest, query, tail].concat());
        }
        let last_segment = path.rsplit('/').next().unwrap_or_default();
        let wanted = match &**trailing_slash {
            "add" if !last_segment.is_empty() && !last_segment.contains('.') => &format!("{path}/"),
            "remove" if path != "/" => path.trim_end_matches('/'),
            _ => path,
        };
        // The port is left out, since it is the one for plain HTTP.
        let host = authority::host_name(authority::find(request.uri(), request.headers()));
        match secure_prefix {
            Some(prefix) => Some(format!("https://{host}{prefix}{wanted}{query}")),
            None => (wanted != path).then(|| [wanted, &query].concat()),
        }
    }
}

impl Step for Redirector {
    async fn answer(&self, mut request: Request<Body>, next: &Next) -> Response<Body> {
        let Some(location) = self.location(&mut request) else { return next.run(request).await };
        if location.starts_with("https:///") {
            return Failure::bad_request("the request names no host to redirect to")
                .respond(Context::of(&mut request).id);
        }
        // After a 301 or 302, a browser would repeat any other method as a GET.
        let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
        let status = match (self.options.permanent, is_read) {
            (true, true) => StatusCode::MOVED_PERMANENTLY,
            (true, false) => StatusCode::PERMANENT_REDIRECT,
            (false, true) => StatusCode::FOUND,
            (false, false) => StatusCode::TEMPORARY_REDIRECT,
        };
        fields::redirect(status, &location, Context::of(&mut request))
    }
}
