//! The precompressed siblings that a file may have, such as `app.js.br`, and which of them a client
//! accepts.

use http::HeaderMap;
use http::header::ACCEPT_ENCODING;

use crate::pipeline::middleware::fields;

#[derive(Clone, Copy)]
pub(super) struct Encoding {
    pub(super) name: &'static str,
    pub(super) ending: &'static str,
}

/// The encodings that the client likes no less than none, with the one that it prefers first.
pub(super) fn accepted_encodings(request: &HeaderMap) -> Vec<Encoding> {
    let weight = |name| fields::weight(request, &ACCEPT_ENCODING, &[name, "*"]);
    let all = [("br", ".br"), ("zstd", ".zst"), ("gzip", ".gz")]
        .map(|(name, ending)| Encoding { name, ending });
    let least = fields::weight(request, &ACCEPT_ENCODING, &["identity"]).max(1);
    let mut accepted: Vec<_> =
        all.into_iter().filter(|encoding| weight(encoding.name) >= least).collect();
    accepted.sort_by_key(|encoding| std::cmp::Reverse(weight(encoding.name)));
    accepted
}
