//! One action, answered in whichever format the client wants.

use std::fmt;

use http::StatusCode;
use http::header::{CONTENT_TYPE, VARY};
use serde::Serialize;

use super::accept;
use crate::{Error, IntoResponse, Json, Request, Response, View, Xml};

/// A format, with the extension that asks for it in a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub(crate) extension: &'static str,
    content_type: &'static str,
}

impl Format {
    /// `.html`
    pub const HTML: Self = Self::new("html", "text/html; charset=utf-8");
    /// `.json`
    pub const JSON: Self = Self::new("json", "application/json");
    /// `.xml`
    pub const XML: Self = Self::new("xml", "application/xml");

    /// Defines a custom format. For its extension to be recognised in paths, pass it to
    /// [`Request::formats`].
    pub const fn new(extension: &'static str, content_type: &'static str) -> Self {
        Self { extension, content_type }
    }
}

impl Request {
    /// Which of `offers` the client wants: by the path's extension, then `Accept`, then the first.
    pub(crate) fn prefers(&self, offers: &[Format]) -> Option<usize> {
        match self.cursor().format {
            Some(asked) => offers.iter().position(|offer| *offer == asked),
            None => accept::best(
                self.header_values("accept"),
                offers.iter().map(|offer| offer.content_type),
            ),
        }
    }
}

type Render<'a> = Box<dyn FnOnce(&Request) -> Response + 'a>;

/// The formats that an action offers. Only the one that is chosen is rendered.
///
/// The path's extension chooses the format. Without one, `Accept` does, and the first offer is the default.
/// If no offer is acceptable, the response is a 406.
///
/// ```
/// use wrack_sdk::prelude::*;
///
/// const CSV: Format = Format::new("csv", "text/csv");
///
/// fn app(r: &Request) -> Routing {
///     r.formats(&[CSV]);
///     r.get("totals", || Ok(Formats::new().json(|| [1, 2]).format(CSV, || "1,2")))
/// }
///
/// let client = wrack_sdk::test::Client::new(app);
/// assert_eq!(client.get("/totals").send().text(), "[1,2]");
/// assert_eq!(client.get("/totals.csv").send().text(), "1,2");
/// assert_eq!(client.get("/totals").header("accept", "text/*").send().text(), "1,2");
/// assert_eq!(client.get("/totals.xml").send().status(), 406);
/// ```
#[derive(Default)]
#[must_use]
pub struct Formats<'a> {
    offers: Vec<Format>,
    renders: Vec<Render<'a>>,
}

impl<'a> Formats<'a> {
    /// Starts with no formats on offer.
    pub fn new() -> Self {
        Self::default()
    }

    /// Offers a template as HTML.
    pub fn view<T: askama::Template>(self, template: impl FnOnce() -> T + 'a) -> Self {
        self.html(|| View(template()))
    }

    /// Offers any response to a client that wants HTML, such as a redirect after a form.
    pub fn html<T: IntoResponse>(self, render: impl FnOnce() -> T + 'a) -> Self {
        self.format(Format::HTML, render)
    }

    /// Offers a value as JSON.
    pub fn json<T: Serialize>(self, value: impl FnOnce() -> T + 'a) -> Self {
        self.format(Format::JSON, || Json(value()))
    }

    /// Offers markup as XML.
    pub fn xml<T: fmt::Display>(self, markup: impl FnOnce() -> T + 'a) -> Self {
        self.format(Format::XML, || Xml(markup().to_string()))
    }

    /// Offers any response in a format. Text or bytes get the format's content type, unless that is HTML.
    pub fn format<T: IntoResponse>(
        mut self,
        format: Format,
        render: impl FnOnce() -> T + 'a,
    ) -> Self {
        self.offers.push(format);
        self.renders.push(Box::new(|request| render().into_response(request)));
        self
    }
}

impl IntoResponse for Formats<'_> {
    fn into_response(mut self, request: &Request) -> Response {
        let Some(chosen) = request.prefers(&self.offers) else {
            let offers: Vec<_> = self.offers.iter().map(|offer| offer.extension).collect();
            let message = format!("this is only to be had as {}", offers.join(", "));
            return Error::new(StatusCode::NOT_ACCEPTABLE, message).into_response(request);
        };
        let response = self.renders.swap_remove(chosen)(request);
        // Plain text is never promoted to HTML, in which users' text would become markup.
        let is_untyped = self.offers[chosen] != Format::HTML
            && response.status().is_success()
            && response.headers().get(CONTENT_TYPE).is_some_and(|kind| {
                kind == "text/plain; charset=utf-8" || kind == "application/octet-stream"
            });
        let response = response.with_header(VARY, "accept");
        if is_untyped {
            let content_type = self.offers[chosen].content_type;
            response.with_header(CONTENT_TYPE, content_type).into_response(request)
        } else {
            response.into_response(request)
        }
    }
}

impl fmt::Debug for Formats<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Formats").field(&self.offers).finish()
    }
}
