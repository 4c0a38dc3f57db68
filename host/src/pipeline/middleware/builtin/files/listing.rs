//! The page that lists a folder.

use html_escape::encode_text;
use http::header::CONTENT_TYPE;
use http::{HeaderValue, Response};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::Body;

/// With `:` escaped, no name can be taken for a scheme such as `javascript:`.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');

pub(super) fn respond(path: &str, names: &[String]) -> Response<Body> {
    let path = percent_decode_str(path).decode_utf8_lossy();
    let title = encode_text(&path);
    let link = |name: &String| {
        format!(
            "<li><a href=\"{}\">{}</a>\n",
            utf8_percent_encode(name, ESCAPED),
            encode_text(name)
        )
    };
    let links: String = names.iter().map(link).collect();
    let page =
        format!("<!doctype html>\n<title>{title}</title>\n<h1>{title}</h1>\n<ul>\n{links}</ul>\n");

    let mut response = Response::new(page.into());
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static("text/html; charset=utf-8"));
    response
}
