//! The `error-pages` middleware, which gives errors the app's own pages.

use std::collections::BTreeMap;

use http::header::{self, ACCEPT};
use http::{HeaderValue, Request, Response};
use http_body::Body as _;

use crate::notation::text;
use crate::pipeline::middleware::entry::{Setup, Step};
use crate::pipeline::middleware::{Table, fields};
use crate::{Body, Context, Failure, Next};

middleware! {
    /// Gives the app's own pages to errors that have none: the host's, and a handler's empty ones.
    ///
    /// A client that prefers JSON to HTML gets `application/problem+json` for them instead.
    ErrorPages = "error-pages" {
        /// An HTML file for each of `404`, `5xx` and the like, read when the host starts or reloads.
        /// In it, `{{status}}`, `{{title}}` and `{{request_id}}` are filled in.
        pages [into]: Table = Table::default(),
        /// Whether to replace even the errors for which a handler wrote a body.
        replace_all: bool as Flag = false,
    }
}

impl ErrorPages {
    fn start(&self, setup: &Setup<'_>) -> Result<Pages, String> {
        let read = |(status, file): (&String, &String)| {
            let status = status.to_lowercase();
            if !matches!(
                status.as_bytes(),
                [b'4' | b'5', b'x', b'x'] | [b'4' | b'5', b'0'..=b'9', b'0'..=b'9']
            ) {
                return Err(format!("`{status}` is not an error status, 4xx or 5xx"));
            }
            Ok((
                status,
                text::read(&setup.file_to_read(file.as_ref())?)
                    .map_err(|error| error.to_string())?,
            ))
        };
        Ok(Pages {
            html: self.pages.0.iter().map(read).collect::<Result<_, _>>()?,
            replace_all: self.replace_all,
        })
    }
}

struct Pages {
    html: BTreeMap<String, String>,
    replace_all: bool,
}

impl Step for Pages {
    async fn answer(&self, mut request: Request<Body>, next: &Next) -> Response<Body> {
        let id = Context::of(&mut request).id;
        let accept =
            request.headers().get_all(ACCEPT).iter().map(|line| (ACCEPT, line.clone())).collect();
        let mut response = next.run(request).await;

        let status = response.status();
        let is_bare =
            response.extensions().get::<Failure>().is_some() || response.body().is_end_stream();
        if status.as_u16() < 400 || !(is_bare || self.replace_all) {
            return response;
        }
        fields::vary(response.headers_mut(), "accept");
        let title = status.canonical_reason().unwrap_or("Error");
        let weight = |choices| fields::weight(&accept, &ACCEPT, choices);
        let prefers_json =
            weight(&["application/problem+json", "application/json"]) > weight(&["text/html"]);
        let page = self
            .html
            .get(status.as_str())
            .or_else(|| self.html.get(&format!("{}xx", status.as_u16() / 100)));

        // Nothing from the client goes into the JSON or the page, so nothing needs escaping.
        let (content_type, body) = if prefers_json {
            let problem = serde_json::json!({
                "title": title,
                "status": status.as_u16(),
                "request_id": id.as_str(),
            });
            ("application/problem+json", problem.to_string())
        } else if let Some(page) = page {
            let filled = [
                ("{{status}}", status.as_str()),
                ("{{title}}", title),
                ("{{request_id}}", id.as_str()),
            ];
            let html =
                filled.iter().fold(page.clone(), |page, (mark, text)| page.replace(mark, text));
            ("text/html; charset=utf-8", html)
        } else {
            return response;
        };
        for stale in [header::CONTENT_LENGTH, header::CONTENT_ENCODING, header::ETAG] {
            response.headers_mut().remove(stale);
        }
        response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
        response.map(|_| body.into())
    }
}
