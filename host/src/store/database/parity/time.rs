//! Times as text, which is how SQLite keeps and compares them.
//!
//! Text compares rightly only if each instant has one spelling. A whole second must be spelt as
//! `CURRENT_TIMESTAMP` and `datetime()` spell it, `2026-01-31 09:30:00`. Any other time has six more
//! digits, `2026-01-31 09:30:00.250000Z`, and so sorts between the seconds around it. Together these
//! are the *standard* spelling.
//!
//! A column that is not declared as a time is read as plain text, from which the SDK can parse a time
//! only if it has its `Z`. There, whole seconds have the long form too.

use std::cmp::Ordering;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

/// Compares times in any spelling. No index can serve it.
pub(crate) const COLLATION: &str = "wrack_time";

/// Whether a column's declared type says that it holds times.
pub(crate) fn is_declared(column_type: &str) -> bool {
    let starts = |word: &str| {
        column_type.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
    };
    starts("timestamp") || starts("datetime")
}

pub(crate) fn long_form(time: Timestamp) -> String {
    format!("{time:.6}").replace('T', " ")
}

pub(crate) fn standard_form(time: Timestamp) -> String {
    let long = long_form(time);
    long.strip_suffix(".000000Z").map(Into::into).unwrap_or(long)
}

/// Whether text that is known to be a time has the standard spelling. This checks only its shape.
pub(crate) fn is_standard(text: &[u8]) -> bool {
    match text.split_at_checked(19) {
        Some((second, _)) if second[10] != b' ' || second[16] != b':' => false,
        Some((_, [])) => true,
        Some((_, [b'.', digits @ .., b'Z'])) => digits.len() == 6 && digits != b"000000",
        _ => false,
    }
}

/// A cheap test of whether text may be a time, so that most text need not be parsed.
pub(crate) fn starts_with_date(text: &[u8]) -> bool {
    matches!(text, [b'0'..=b'9', _, _, _, b'-', _, _, b'-', _, _, ..]) && text.len() < 40
}

/// Parses a time. One with no offset is in UTC, as all of SQLite's own times are.
pub(crate) fn parse(text: &[u8]) -> Option<Timestamp> {
    let text = str::from_utf8(text).ok()?;
    if text.len() == 19 {
        return Offset::UTC.to_timestamp(text.parse().ok()?).ok();
    }
    text.parse().or_else(|_| Offset::UTC.to_timestamp(text.parse::<DateTime>()?)).ok()
}

/// Orders text by the time that it spells. Text that is not a time comes before all times.
pub(super) fn compare(left: &str, right: &str) -> Ordering {
    let micros = |text: &str| parse(text.as_bytes()).map(Timestamp::as_microsecond);
    match (micros(left), micros(right)) {
        (None, None) => left.cmp(right),
        (left, right) => left.cmp(&right),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn times() -> impl Strategy<Value = Timestamp> {
        let seconds = prop_oneof![-2..2_i64, -62_000_000_000..250_000_000_000_i64];
        (seconds, prop_oneof![Just(0), 0..1_000_000_i64]).prop_map(|(seconds, micros)| {
            Timestamp::from_microsecond(seconds * 1_000_000 + micros).unwrap()
        })
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_standard_spelling_sorts_as_the_times_do(left in times(), right in times()) {
            let spelt = standard_form(left);
            prop_assert_eq!(spelt.cmp(&standard_form(right)), left.cmp(&right));
            prop_assert_eq!(compare(&long_form(left), &right.to_string()), left.cmp(&right));
            prop_assert_eq!(parse(spelt.as_bytes()), Some(left));
            prop_assert!(is_standard(spelt.as_bytes()) && starts_with_date(spelt.as_bytes()));
        }
    }
}
