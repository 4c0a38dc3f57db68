//! Reading and writing the header fields that several middleware share.

use http::header::{LOCATION, VARY};
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode};

use crate::{Body, Context};

pub(super) fn name(text: &str) -> Result<HeaderName, String> {
    text.trim().parse().map_err(|_| format!("`{text}` is not a header name"))
}

/// Parses a header's value. `what` names it in the error, since the value itself may be a secret.
pub(super) fn value(text: &str, what: &str) -> Result<HeaderValue, String> {
    text.trim().as_bytes().try_into().map_err(|_| format!("`{what}` has a control character"))
}

/// The items of a comma-separated header, over all of its lines.
pub(super) fn items(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let lines = headers.get_all(name).into_iter().filter_map(|line| line.to_str().ok());
    lines
        .flat_map(|line| line.split(commas_outside_quotes()))
        .map(str::trim)
        .filter(|item| !item.is_empty())
}

fn commas_outside_quotes() -> impl FnMut(char) -> bool {
    let mut is_quoted = false;
    let mut is_escaped = false;
    move |c| {
        is_quoted ^= c == '"' && !is_escaped;
        is_escaped = c == '\\' && is_quoted && !is_escaped;
        c == ',' && !is_quoted
    }
}

/// The weight, in thousandths, that an `Accept` or `Accept-Encoding` gives the first of `choices`
/// that it names. List them from the most specific to the least.
pub(super) fn weight(headers: &HeaderMap, header: &HeaderName, choices: &[&str]) -> u16 {
    let find = |choice: &&str| {
        let mut parts = items(headers, header.clone())
            .map(|item| item.split(';').map(str::trim).peekable())
            .find_map(|mut parts| {
                parts.next_if(|token| token.eq_ignore_ascii_case(choice)).and(Some(parts))
            })?;
        let weight = parts.find_map(|part| part.strip_prefix("q=").or(part.strip_prefix("Q=")));
        Some(weight.map_or(1.0, |weight| weight.parse::<f32>().unwrap_or(0.0)))
    };
    (choices.iter().find_map(find).unwrap_or(0.0).clamp(0.0, 1.0) * 1000.0) as u16
}

/// Adds to `Vary`, and keeps what is there.
pub(crate) fn vary(headers: &mut HeaderMap, name: &'static str) {
    if !items(headers, VARY).any(|item| item.eq_ignore_ascii_case(name) || item == "*") {
        headers.append(VARY, HeaderValue::from_static(name));
    }
}

/// Whether an option names somewhere to redirect to: a path on this site, or a whole URL.
pub(super) fn is_location(text: &str) -> bool {
    ["/", "http://", "https://"].iter().any(|start| text.starts_with(start))
}

/// Whether a location is on this site.
pub(super) fn is_path(location: &str) -> bool {
    location.starts_with('/') && !location.starts_with("//")
}

/// A response that redirects to `location`, which is made of a checked option and parts of the
/// request's URL. A path on this site gets the prefix that a proxy has taken off the request's.
pub(super) fn redirect(status: StatusCode, location: &str, context: &Context) -> Response<Body> {
    // Browsers read `\` as `/`, so `/\example.com` would leave the site.
    const ESCAPED: &percent_encoding::AsciiSet = &percent_encoding::CONTROLS.add(b'\\').add(b' ');
    let prefix = if is_path(location) { context.prefix() } else { "" };
    let location = format!("{prefix}{}", percent_encoding::utf8_percent_encode(location, ESCAPED));
    let mut response = Response::default();
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(LOCATION, location.try_into().expect("it is escaped to plain ASCII"));
    response
}

#[cfg(test)]
mod tests {
    use http::header::ACCEPT_ENCODING;
    use proptest::prelude::*;

    use super::*;

    fn gzip(header: &str) -> u16 {
        weight(
            &HeaderMap::from_iter([(ACCEPT_ENCODING, header.as_bytes().try_into().unwrap())]),
            &ACCEPT_ENCODING,
            &["gzip", "*"],
        )
    }

    #[test]
    fn the_most_specific_entry_gives_the_weight() {
        for (header, expected) in [
            ("GZIP", 1000),
            ("br, gzip ; q=0.5", 500),
            ("*;q=0.25", 250),
            ("*, gzip;q=0", 0),
            ("br", 0),
            ("gzip;q=x", 0),
        ] {
            assert_eq!(gzip(header), expected, "{header}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_header_gives_a_weight_in_range(header in "(gzip|[*,; =q.é-]|[0-9]|NaN|e){0,12}") {
            prop_assert!(gzip(&header) <= 1000);
        }
    }
}
