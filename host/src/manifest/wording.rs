//! Puts serde's messages in a manifest's terms.

use super::schema;
use crate::error::nearest;

pub(super) fn reword(message: &str) -> String {
    // "unknown field `tiemout`, expected one of `memory`, `timeout`"
    if let Some((key, known)) =
        message.strip_prefix("unknown field `").and_then(|rest| rest.rsplit_once("`, expected "))
    {
        let known = known.split('`').skip(1).step_by(2);
        let places = schema::places_of(key);
        if places.is_empty() || known.clone().any(|name| nearest::is_near(key, name)) {
            return format!("unknown key `{key}`{}", nearest::suggest(key, known));
        }
        return format!("unknown key `{key}` here; it belongs {}", places.join(" or "));
    }
    if let Some(key) = message
        .strip_suffix("`, there are no fields")
        .and_then(|m| m.strip_prefix("unknown field `"))
    {
        return format!("unknown key `{key}`; this takes no options");
    }
    // "invalid type: string "hunter2", expected a map". The string may be an expanded secret.
    let message = match message
        .strip_prefix("invalid type: string \"")
        .and_then(|rest| rest.rsplit_once("\", "))
    {
        Some((_, expected)) => format!("invalid type: a string, {expected}"),
        None => message.into(),
    };
    let rewordings = [
        ("missing field", "missing key"),
        ("unknown variant", "unknown value"),
        ("a sequence", "a list"),
        ("a map", "a table"),
    ];
    rewordings.iter().fold(message, |message, (theirs, ours)| message.replace(theirs, ours))
}
