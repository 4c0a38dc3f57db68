//! `COLLATE decimal`, which orders text by the number that it spells. `sqlite3` has it too.

use std::cmp::Ordering;

/// Orders text by its numeric value. Text that is not a number comes after all numbers.
pub(super) fn compare(left: &str, right: &str) -> Ordering {
    match (Decimal::parse(left), Decimal::parse(right)) {
        (Some(left), Some(right)) => left.sign.cmp(&right.sign).then_with(|| {
            let by_size = (left.exponent, left.digits).cmp(&(right.exponent, right.digits));
            if left.sign < 0 { by_size.reverse() } else { by_size }
        }),
        (Some(_), None) => Ordering::Less,
        (None, Some(_)) => Ordering::Greater,
        (None, None) => left.cmp(right),
    }
}

/// `sign * 0.DIGITS * 10^exponent`, with no zero at either end of the digits.
struct Decimal {
    sign: i8,
    exponent: i64,
    digits: String,
}

impl Decimal {
    fn parse(text: &str) -> Option<Self> {
        let sign = if text.starts_with('-') { -1 } else { 1 };
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (number, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let all = [whole, fraction].concat();
        if all.is_empty() || !all.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let exponent = i64::from(exponent.parse::<i32>().ok()?);
        let significant = all.trim_start_matches('0');
        Some(match significant.trim_end_matches('0') {
            "" => Self { sign: 0, exponent: 0, digits: String::new() },
            digits => Self {
                sign,
                exponent: exponent + significant.len() as i64 - fraction.len() as i64,
                digits: digits.into(),
            },
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// So few digits that a float has them all.
    const NUMBER: &str = r"[-+]?[019]{1,3}(\.[019]{0,3})?(e-?[0-3])?";

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn numbers_compare_by_value(left in NUMBER, right in NUMBER) {
            let by_float = left.parse::<f64>().unwrap().partial_cmp(&right.parse().unwrap());
            prop_assert_eq!(Some(compare(&left, &right)), by_float);
        }
    }
}
