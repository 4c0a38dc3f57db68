//! Content negotiation: chooses the media type that an `Accept` header prefers.

/// Limits the work, since each range is compared with every offer. No real client sends more.
const MAX_RANGES: usize = 64;

/// Returns the index of the best offer, or `None` if none is acceptable. If the header has no usable range,
/// the first offer is the best.
///
/// Weight comes first, then how exactly the type was named, then the order of the offers.
pub(super) fn best<'a>(
    lines: impl Iterator<Item = &'a str>,
    offers: impl Iterator<Item = &'a str>,
) -> Option<usize> {
    let ranges: Vec<_> =
        lines.flat_map(|line| line.split(',')).filter_map(Range::parse).take(MAX_RANGES).collect();
    let scored = offers.enumerate().filter_map(|(index, offer)| {
        let (exactness, weight) = if ranges.is_empty() {
            (0, 1000)
        } else {
            let matching =
                ranges.iter().filter_map(|range| Some((range.exactness(offer)?, range.weight)));
            matching.max()?
        };
        (weight > 0).then_some((weight, exactness, std::cmp::Reverse(index)))
    });
    scored.max().map(|(_, _, index)| index.0)
}

/// One media range of an `Accept` header, such as `text/*;q=0.8`.
struct Range<'a> {
    kind: &'a str,
    subtype: &'a str,
    /// The `q` value, in thousandths.
    weight: u16,
}

impl<'a> Range<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let mut parts = text.split(';').map(str::trim);
        let (kind, subtype) = parts.next()?.split_once('/')?;
        let weight = parts.find_map(|part| part.strip_prefix("q=").or(part.strip_prefix("Q=")));
        Some(Self { kind, subtype, weight: weight.map_or(Some(1000), thousandths)? })
    }

    /// How closely the range names `offer`, from 0 for `*/*` to 3 for the very type. `None` if it does not
    /// match.
    fn exactness(&self, offer: &str) -> Option<u8> {
        let (kind, subtype) = offer.split(';').next()?.trim().split_once('/')?;
        let is = |ours: &str, theirs| ours.eq_ignore_ascii_case(theirs);
        match (self.kind, self.subtype) {
            ("*", _) => Some(0),
            (ours, "*") if is(ours, kind) => Some(1),
            // `text/xml` asks for `application/xml`, and `application/vnd.shop+json` for JSON.
            (ours, named) if is(ours, kind) && is(named, subtype) => Some(3),
            (ours, named) if is(ours, "text") && is(named, "xml") && subtype == "xml" => Some(2),
            (_, named)
                if named.rsplit_once('+').is_some_and(|(_, suffix)| is(suffix, "json"))
                    && subtype == "json" =>
            {
                Some(2)
            }
            _ => None,
        }
    }
}

/// Parses a `q` value by hand, because the float parser alone would add a tenth to a small component's
/// size.
fn thousandths(text: &str) -> Option<u16> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let mut digits = fraction.chars().chain(['0'; 3]).take(3);
    let fraction = digits.try_fold(0, |sum, digit| Some(sum * 10 + digit.to_digit(10)? as u16))?;
    match whole {
        "0" | "" => Some(fraction),
        "1" => Some(1000),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn choose(header: &str) -> Option<usize> {
        best(
            [header].into_iter(),
            ["text/html; charset=utf-8", "application/json", "application/xml"].into_iter(),
        )
    }

    #[test]
    fn weight_then_exactness_then_order_decides() {
        for (header, index) in [
            ("", Some(0)),
            ("nonsense", Some(0)),
            ("*/*", Some(0)),
            ("Application/JSON", Some(1)),
            ("application/json, text/plain, */*", Some(1)),
            ("text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8", Some(0)),
            ("text/html;level=1; q=.2, application/*;Q=0.201", Some(1)),
            ("*/*, text/html;q=0, application/json;q=0.0", Some(2)),
            ("application/vnd.shop.v2+json", Some(1)),
            ("text/xml", Some(2)),
            ("image/png", None),
            ("*/*;q=0", None),
        ] {
            assert_eq!(choose(header), index, "{header}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_type_that_is_refused_by_name_is_never_chosen(noise in r"(text|application|\*|/|,|;|q=|[0-9.]|é|xml| ){0,20}") {
            prop_assert_ne!(choose(&format!("application/json;q=0,{noise}")), Some(1));
        }
    }
}
