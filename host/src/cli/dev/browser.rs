//! The layer that holds requests during a build, explains failures, and reloads open tabs.

use std::sync::Arc;
use std::time::Instant;

use http::header::{self, HeaderValue};
use http::{Request, Response, StatusCode};
use http_body::Body as _;
use wrack::middleware::Middleware;
use wrack::{Body, FailedRequest, Failure, Next};

use super::failure;
use super::page::{self, Page};
use super::rebuilder::{Problem, Rebuilder, Snapshot};

const SCRIPT_PATH: &str = "/.wrack/reload.js";
const REVISION_PATH: &str = "/.wrack/revision";

pub(super) fn layer(rebuilder: Arc<Rebuilder>) -> Middleware {
    Middleware::from_fn("dev", move |request, next| answer(Arc::clone(&rebuilder), request, next))
}

async fn answer(
    rebuilder: Arc<Rebuilder>,
    mut request: Request<Body>,
    next: Next,
) -> Response<Body> {
    if request.uri().path() == SCRIPT_PATH {
        return uncached_response("text/javascript", include_str!("reload.js"));
    }
    let Snapshot { revision, problem } = Arc::clone(&rebuilder).catch_up().await;
    if request.uri().path() == REVISION_PATH {
        return uncached_response("text/plain", revision.to_string());
    }

    let accept = request.headers().get(header::ACCEPT).and_then(|accept| accept.to_str().ok());
    let wants_html = accept.is_some_and(|accept| accept.contains("text/html"));
    let show = |status, page: Page| {
        let mut response = if wants_html {
            uncached_response(page::HTML, page.html())
        } else {
            uncached_response(page::TEXT, page.text())
        };
        *response.status_mut() = status;
        response
    };
    let asked = format!("{} {}", request.method(), request.uri().path());
    if let Some(Problem { title, detail }) = problem {
        tracing::info!("{asked} 500: {title}");
        let page = Page { title, sections: vec![("", detail)] };
        return with_reload_script(show(StatusCode::INTERNAL_SERVER_ERROR, page), revision).await;
    }

    // The reload script, with this revision in it, can only be added to a full, uncompressed page.
    // So the app must not compress its response or answer 304.
    if wants_html {
        for name in [header::ACCEPT_ENCODING, header::IF_NONE_MATCH, header::IF_MODIFIED_SINCE] {
            request.headers_mut().remove(name);
        }
    }
    let start = Instant::now();
    let mut response = next.run(request).await;
    tracing::info!("{asked} {} in {:.1?}", response.status().as_u16(), start.elapsed());

    // The app's own pages for 401, 404 and the like are left for the developer to see.
    let report = response.extensions().get::<FailedRequest>().cloned();
    if let Some(report) = report
        && (wants_html || !has_own_body(&mut response).await)
    {
        let page = failure::page(
            &report,
            response.extensions().get(),
            &rebuilder.log,
            &rebuilder.app.folder(),
        );
        let (head, body) = show(response.status(), page).into_parts();
        response.headers_mut().remove(header::CONTENT_LENGTH);
        response.headers_mut().remove(header::CONTENT_ENCODING);
        response.headers_mut().extend(head.headers);
        *response.body_mut() = body;
    }
    // Only whole pages get the reload script. In a fetched fragment it would start a second poller.
    if wants_html { with_reload_script(response, revision).await } else { response }
}

/// Whether a 5xx says more than its status. A client that is no browser should get such a one as it is.
async fn has_own_body(response: &mut Response<Body>) -> bool {
    if response.extensions().get::<Failure>().is_some() {
        return false;
    }
    let reason = response.status().canonical_reason().unwrap_or_default();
    let of_hidden_error = serde_json::json!({ "error": reason }).to_string();
    match response.body().size_hint().exact() {
        Some(length) if length == of_hidden_error.len() as u64 => {
            let body = std::mem::take(response.body_mut()).into_bytes(usize::MAX).await;
            let body = body.unwrap_or_default();
            *response.body_mut() = body.clone().into();
            body != of_hidden_error
        }
        length => length != Some(0),
    }
}

/// Appends the script that reloads the page, if the response is complete, uncompressed HTML.
async fn with_reload_script(response: Response<Body>, revision: u64) -> Response<Body> {
    let headers = response.headers();
    let is_html = headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"text/html"));
    if !is_html
        || headers.contains_key(header::CONTENT_ENCODING)
        || headers.contains_key(header::CONTENT_RANGE)
    {
        return response;
    }
    let (mut head, body) = response.into_parts();
    head.headers.remove(header::CONTENT_LENGTH);
    head.headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    // Browsers move a script that follows `</html>` into the body.
    let script = format!(r#"<script src="{SCRIPT_PATH}" data-revision="{revision}"></script>"#);
    let page = body.into_bytes(usize::MAX).await.unwrap_or_else(|cause| cause.to_string().into());
    let page = [&page, script.as_bytes()].concat();
    Response::from_parts(head, page.into())
}

fn uncached_response(content_type: &'static str, body: impl Into<Body>) -> Response<Body> {
    let mut response = Response::new(body.into());
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
