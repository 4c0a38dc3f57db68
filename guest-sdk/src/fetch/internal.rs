//! Recognises the names under `.wrack.internal`, at which the host offers its other handlers.

use http::Uri;

const SUFFIX: &[u8] = b".wrack.internal";

/// Whether `url` names a handler.
pub(super) fn is_handler(url: &Uri) -> bool {
    let name = name(url).as_bytes();
    let start = name.len().checked_sub(SUFFIX.len());
    start.is_some_and(|start| name[start..].eq_ignore_ascii_case(SUFFIX))
}

/// Whether a redirect may lead from one URL to the other. A handler trusts its callers, so no other server
/// or handler may choose what is asked of it in this handler's name.
pub(super) fn may_redirect(from: &Uri, to: &Uri) -> bool {
    !is_handler(to) || name(from).eq_ignore_ascii_case(name(to))
}

fn name(url: &Uri) -> &str {
    url.host().unwrap_or_default().trim_end_matches('.')
}

#[cfg(test)]
mod tests {
    use http::StatusCode;

    use crate::{Response, fetch, test};

    fn answer(status: u16, headers: &[(&str, &str)]) -> Response {
        let mut response = http::Response::builder().status(status);
        for &(name, value) in headers {
            response = response.header(name, value);
        }
        response.body(Vec::new()).unwrap()
    }

    fn is_followed(from: &str, to: &'static str) -> bool {
        test::server(move |request| match request.uri().path() {
            "/from" => answer(307, &[("location", to)]),
            _ => Response::default(),
        });
        fetch::get(format!("http://{from}/from")).send().unwrap().status() == StatusCode::OK
    }

    #[test]
    fn only_a_handler_itself_can_redirect_to_it() {
        for to in [
            "http://users.wrack.internal/",
            "//USERS.Wrack.Internal./",
            "https://users.wrack.internal:8/",
            "http://example.com@users.wrack.internal/",
        ] {
            assert!(!is_followed("example.com", to), "{to}");
            assert!(!is_followed("shop.wrack.internal", to), "{to}");
            assert!(is_followed("users.wrack.internal", to), "{to}");
        }
        assert!(is_followed("users.wrack.internal", "/elsewhere"));
        assert!(is_followed("users.wrack.internal", "http://example.com/"));
        assert!(is_followed("example.com", "http://a.wrack.internal.example.com/"));
    }

    #[test]
    fn a_handlers_failure_names_its_request() {
        let error = |host: &str, headers: &'static [(&str, &str)]| {
            test::server(|_| answer(500, headers));
            let reply = fetch::get(format!("http://{host}/")).send().unwrap();
            reply.success().unwrap_err().to_string()
        };
        let both = &[("x-request-id", "b"), ("wrack-request-id", "a")];
        assert!(error("users.wrack.internal", both).ends_with("Error (request id a)"));
        assert!(error("users.wrack.internal", &both[..1]).ends_with("Error (request id b)"));
        assert!(error("users.wrack.internal", &[]).ends_with("500 Internal Server Error"));
        assert!(error("example.com", both).ends_with("500 Internal Server Error"));
    }
}
