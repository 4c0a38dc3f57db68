//! A request as Spin gives it: with its whole path, and with headers that say how its route matched.

use super::Call;
use crate::http::path::SPIN_ROUTE_CAPTURE;

pub(super) struct SpinRequest<'a> {
    call: &'a Call<'a>,
    /// As Spin writes it, such as `/books/:id/...`.
    route: &'a str,
    /// What comes before the route: the mount of its app, and any prefix that a proxy has taken off.
    pub(super) prefix: &'a str,
    /// The path after that.
    pub(super) path: String,
}

impl<'a> SpinRequest<'a> {
    /// Returns `None` unless the request's route is one for a Spin component.
    pub(super) fn of(call: &'a Call<'a>) -> Option<Self> {
        let (_, route) = call.captures.iter().find(|(name, _)| name == SPIN_ROUTE_CAPTURE)?;
        let segments = without_wildcard(route).split('/').filter(|part| !part.is_empty()).count();
        let slashes = call.mount.rmatch_indices('/').map(|(at, _)| at);
        let (prefix, matched) =
            call.mount.split_at(slashes.take(segments).last().unwrap_or(call.mount.len()));
        Some(Self { call, route, prefix, path: [matched, call.path].concat() })
    }

    /// `url` is the request's own.
    pub(super) fn headers(&self, url: &str) -> impl Iterator<Item = (String, String)> {
        let is_wildcard = self.route.ends_with("/...");
        // Wrack knows no port for a client behind a proxy.
        let client = match self.call.context.get("client-ip").unwrap_or("127.0.0.1") {
            address if address.contains(':') => format!("[{address}]:0"),
            address => format!("{address}:0"),
        };
        let fixed = [
            ("path-info", if is_wildcard { self.call.path } else { "" }),
            ("full-url", url),
            ("matched-route", self.route),
            ("base-path", "/"),
            ("raw-component-route", self.route),
            ("component-route", without_wildcard(self.route)),
            ("client-addr", &client),
        ];
        let fixed = fixed.map(|(name, value)| (format!("spin-{name}"), value.into()));
        // Spin gives these as they were sent, with their escapes.
        let captures =
            self.route.split('/').zip(self.path.split('/')).filter_map(|(pattern, text)| {
                let name = pattern.strip_prefix(':')?.replace('_', "-");
                Some((format!("spin-path-match-{name}"), text.into()))
            });
        fixed.into_iter().chain(captures)
    }
}

fn without_wildcard(route: &str) -> &str {
    route.strip_suffix("/...").unwrap_or(route)
}
