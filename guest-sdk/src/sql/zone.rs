//! Gives a `Z` to the times that SQLite writes without one, where a `Timestamp` is wanted.
//!
//! The host adds the zone for a column that it knows to be a time. It cannot do so for a time inside JSON,
//! or in a column that is declared as text.

/// A whole second in UTC, with a `0` for each digit.
const SHAPE: &[u8] = b"0000-00-00 00:00:00";

/// Adds a `Z` to `text` if it is such a time, or to each such time if `text` is JSON. Returns `None` if
/// there is no such time.
pub(super) fn with_zones(text: &[u8]) -> Option<Vec<u8>> {
    let is_time = |part: &[u8]| {
        let fits =
            |(byte, shape): (&u8, &u8)| byte == shape || (*shape == b'0' && byte.is_ascii_digit());
        part.len() == SHAPE.len() && part.iter().zip(SHAPE).all(fits)
    };
    let parts = text.split(|&byte| byte == b'"');
    let zoned =
        Vec::from_iter(parts.map(|part| [part, if is_time(part) { b"Z" } else { b"" }].concat()));
    Some(zoned.join(&b'"')).filter(|zoned| zoned.len() > text.len())
}
