//! Rewrites comparisons with a `[u8; N]` so that they also match rows in which version 0.1.0 stored the
//! array as JSON.

use std::fmt::Write;

use super::syntax::Dialect;
use super::syntax::lexer::{Class, Token, tokens};
use crate::host::wire::sql::Value as Wire;

/// A pointer to [`widen`]. Only byte-array values carry it, so other components do not link its code.
pub(super) type Widen = fn(&str, &mut Vec<Wire>, &[bool]) -> String;

/// The part of a statement that a token is in. Among the assignments of a `SET`, `=` is not a comparison.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Assignments,
    InList,
    Other,
}

/// Turns `digest = ?` into `digest IN (?1, ?2)`, and adds the array's JSON as a new parameter. `is_array`
/// says, for each parameter, whether it is a byte array.
pub(super) fn widen(sql: &str, parameters: &mut Vec<Wire>, is_array: &[bool]) -> String {
    let tokens: Vec<_> = tokens(sql, Dialect::Postgres).collect();
    let is_placeholder = |token: &&Token<'_>| token.class == Class::Question && token.text != "??";
    let numbers = tokens.iter().filter(is_placeholder).zip(1..);
    let numbers: Vec<usize> =
        numbers.map(|(token, nth)| token.text[1..].parse().unwrap_or(nth)).collect();
    // If the number of parameters is wrong, leave the statement for the host to report.
    if numbers.iter().max() != Some(&parameters.len()) {
        return sql.into();
    }

    let mut widened = String::new();
    let mut copied = 0;
    let mut numbers = numbers.into_iter();
    let mut places = vec![Place::Other];
    for (at, token) in tokens.iter().enumerate() {
        let before = |back: usize| at.checked_sub(back).map_or("", |at| tokens[at].text);
        let place = places.last().copied().unwrap_or(Place::Other);
        if token.text == "(" {
            places.push(if before(1).eq_ignore_ascii_case("in") {
                Place::InList
            } else {
                Place::Other
            });
        } else if token.text == ")" {
            places.pop();
        } else if token.is_any(&["set", "select", "where", "from", "returning"]) {
            places.pop();
            places.push(if token.is_any(&["set"]) { Place::Assignments } else { Place::Other });
        }
        if !is_placeholder(&token) {
            continue;
        }
        let Some(number) = numbers.next() else { continue };

        let stands_alone = tokens
            .get(at + 1)
            .is_none_or(|next| next.class != Class::Symbol || matches!(next.text, ")" | "," | ";"));
        let index = number.wrapping_sub(1);
        let (replaced, open, close) = match (before(2), before(1)) {
            _ if !stands_alone || is_array.get(index) != Some(&true) => (0, None, ""),
            (_, "(" | ",") if place == Place::InList => (0, Some(""), ""),
            ("<", ">") | ("!", "=") => (2, Some("NOT IN ("), ")"),
            ("=", "=") => (2, Some("IN ("), ")"),
            (other, "=") if place != Place::Assignments && !matches!(other, "<" | ">") => {
                (1, Some("IN ("), ")")
            }
            _ => (0, None, ""),
        };
        widened.push_str(&sql[copied..tokens[at - replaced].at]);
        copied = token.end();
        let _ = match (open, parameters.get(index)) {
            (Some(open), Some(Wire::Blob(bytes))) => {
                parameters.push(Wire::Json(serde_json::to_string(bytes).unwrap_or_default()));
                write!(widened, " {open}?{number}, ?{}{close}", parameters.len())
            }
            _ => write!(widened, "?{number}"),
        };
    }
    widened + &sql[copied..]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_test_of_equality_is_widened() {
        for (sql, expected) in [
            ("SELECT ?, '?' WHERE d=?", "SELECT ?1, '?' WHERE d IN (?2, ?3)"),
            (
                "SELECT ?1 WHERE d<>?2 OR d IN (?2)",
                "SELECT ?1 WHERE d NOT IN (?2, ?3) OR d IN ( ?2, ?4)",
            ),
            ("UPDATE t SET a = (SELECT ?), d = ?", "UPDATE t SET a = (SELECT ?1), d = ?2"),
            ("SELECT ?1 WHERE d <= ?2 OR d = ?2 || d", "SELECT ?1 WHERE d <= ?2 OR d = ?2 || d"),
            ("SELECT 1 WHERE d = ?", "SELECT 1 WHERE d = ?"),
        ] {
            let mut parameters = vec![Wire::Null, Wire::Blob(vec![1, 2])];
            assert_eq!(widen(sql, &mut parameters, &[false, true]), expected);
            assert!(
                parameters[2..]
                    .iter()
                    .all(|added| matches!(added, Wire::Json(list) if list == "[1,2]"))
            );
        }
    }
}
