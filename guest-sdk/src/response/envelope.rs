//! An optional wrapper around every JSON answer.

use http::StatusCode;
use http::header::CONTENT_TYPE;
use serde::Serialize;
use serde_json::{Map, Value};

use crate::{IntoResponse, Json, Request, Response};

/// Whether a request's JSON response is to be wrapped, and the `meta` to wrap it with.
#[derive(Clone, Debug, Default)]
pub(crate) struct Envelope {
    /// The function that wraps a response. It is a pointer so that only a component that asks for an
    /// envelope links its code.
    pub(crate) wrap: Option<fn(&Request, Response) -> Response>,
    meta: Map<String, Value>,
}

impl Request {
    /// Wraps this request's JSON response, even an error, as `{"code", "result", "meta"}`.
    ///
    /// If the param `suppress_response_codes` is true, the status is 200 and only `code` has the real one.
    /// For an error, `result` is the error's usual body.
    ///
    /// ```
    /// use wrack_sdk::prelude::*;
    ///
    /// let client = wrack_sdk::test::Client::new(|r: &Request| {
    ///     r.envelope();
    ///     r.meta("api", 2);
    ///     r.get("books", || Ok(Json(["Dune"])))
    /// });
    /// let books = json!({ "code": 200, "result": ["Dune"], "meta": { "api": 2 } });
    /// assert_eq!(client.get("/books").send().json(), books);
    ///
    /// let missing = client.get("/films?suppress_response_codes=true").send();
    /// assert_eq!((missing.status().as_u16(), &missing.json()["code"]), (200, &json!(404)));
    /// ```
    pub fn envelope(&self) {
        self.envelope.borrow_mut().wrap = Some(wrap);
    }

    /// Adds to the envelope's `meta`. Without an envelope it does nothing.
    pub fn meta(&self, name: &str, value: impl Serialize) {
        let value = serde_json::to_value(value).unwrap_or_default();
        self.envelope.borrow_mut().meta.insert(name.into(), value);
    }
}

fn wrap(request: &Request, response: Response) -> Response {
    // Fall back to the query's params, so that the flag applies to the error for a malformed body too.
    let name = "suppress_response_codes";
    let params = request.params().cloned().or_else(|_| request.query_params());
    let suppress = params.is_ok_and(|params| params.get(name).is_ok_and(|flag| flag == Some(true)));

    let (mut head, body) = response.into_parts();
    let is_json = head.headers.get(CONTENT_TYPE).is_some_and(|kind| kind == "application/json");
    let is_bare = body.is_empty()
        && !head.status.is_redirection()
        && (suppress || head.status != StatusCode::NO_CONTENT);
    if !is_json && !is_bare {
        return Response::from_parts(head, body);
    }
    let meta = Json(&request.envelope.borrow().meta).into_response(request);
    let start = format!(r#"{{"code":{},"result":"#, head.status.as_u16());
    let result = if body.is_empty() { &b"null"[..] } else { &body };
    let wrapped = [start.as_bytes(), result, br#","meta":"#, meta.body(), b"}"].concat();
    head.headers.extend(meta.into_parts().0.headers);
    if suppress {
        head.status = StatusCode::OK;
    }
    Response::from_parts(head, wrapped)
}
