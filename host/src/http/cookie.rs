//! Reads cookies from a request.

use http::HeaderMap;
use http::header::COOKIE;

/// Each of these may cost a lookup or a check of a signature.
const MAX_OF_ONE_NAME: usize = 8;

/// The values of the cookies of one name. A browser has several if they were set for different domains or paths,
/// and any of them may be the one that is still valid.
pub(crate) fn values<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = &'a [u8]> {
    let pairs = headers
        .get_all(COOKIE)
        .into_iter()
        .flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    let values = pairs
        .filter_map(|pair| pair.trim_ascii().strip_prefix(name.as_bytes())?.strip_prefix(b"="));
    values.take(MAX_OF_ONE_NAME)
}
