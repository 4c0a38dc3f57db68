//! Serves the dashboard's files.

use http::header::{self, HeaderValue};
use http::{Response, StatusCode};

use crate::Body;

macro_rules! files {
    ($($name:literal),+ $(,)?) => {
        &[$(($name, include_str!(concat!("assets/", $name)))),+]
    };
}

const FILES: &[(&str, &str)] = files![
    "actions.js",
    "api.js",
    "candidate.js",
    "chart.js",
    "dom.js",
    "errors.js",
    "failure.js",
    "format.js",
    "handler.js",
    "header.js",
    "hosts.js",
    "icon.svg",
    "index.html",
    "jobs.js",
    "links.js",
    "log.js",
    "main.js",
    "overview.js",
    "pager.js",
    "parts.js",
    "replay.js",
    "series.js",
    "signin.js",
    "status.js",
    "style.css",
    "timeline.js",
    "traffic.js",
];

/// The page may run only its own scripts, talk only to this listener, and make no markup out of text.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
    img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

/// Answers a GET of `path`, if that is the dashboard or one of its files.
pub(in crate::admin) fn serve(path: &str) -> Option<Response<Body>> {
    let name = match path.strip_prefix("/dashboard")? {
        "" => return Some(redirect_to_folder()),
        "/" => "index.html",
        rest => rest.strip_prefix('/')?,
    };
    let &(_, content) = FILES.iter().find(|(known, _)| *known == name)?;
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    let mut response = Response::new(content.into());
    for (name, value) in [
        (header::CONTENT_TYPE, kind),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::CACHE_CONTROL, "no-cache"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::X_FRAME_OPTIONS, "DENY"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    Some(response)
}

/// The page's links are relative, so that it works behind a proxy at any path.
fn redirect_to_folder() -> Response<Body> {
    let mut response = Response::new(Body::empty());
    *response.status_mut() = StatusCode::FOUND;
    response.headers_mut().insert(header::LOCATION, HeaderValue::from_static("dashboard/"));
    response
}
