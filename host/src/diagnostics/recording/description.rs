//! Describes a recorded call for people, with its credentials hidden.

use bytesize::ByteSize;
use serde_json::Value;

use super::call::RecordedCall;
use crate::diagnostics::secrets::{HIDDEN, Secrets, hide_named};
use crate::error::printable::Printable;

const MAX_CHARS: usize = 2000;
const MAX_ARGUMENT_CHARS: usize = 120;

impl RecordedCall {
    /// The call on one line.
    pub(crate) fn describe(&self, secrets: &Secrets) -> String {
        let (summary, detail) = self.summary_and_detail(secrets);
        let with = if detail.is_empty() { "" } else { " with " };
        let summary = summary.split_whitespace().collect::<Vec<_>>().join(" ");
        Printable(format!("{} {summary}{with}{detail}", self.call).trim_end()).to_string()
    }

    /// What the call is about, such as a statement, a key or a URL, and the rest of its arguments.
    pub(super) fn summary_and_detail(&self, secrets: &Secrets) -> (String, String) {
        let original = self.arguments.as_array().map_or(&[][..], |all| all);
        let mut hidden = self.arguments.clone();
        hide_named(&mut hidden);
        let hidden = hidden.as_array().map_or(&[][..], |all| all);
        let text = |json: &Value| json.as_str().map_or_else(|| json.to_string(), Into::into);
        let interface = self.call.split('.').next().unwrap_or_default();
        let (summary, rest) = match (interface, original) {
            ("sql", [_, statement, Value::Array(_)]) => {
                (text(statement), hidden[2].as_array().cloned().unwrap_or_default())
            }
            ("kv", [Value::Null, key, ..]) => (text(key), hidden[2..].into()),
            ("kv", [store, key, ..]) => {
                (format!("{}: {}", text(store), text(key)), hidden[2..].into())
            }
            // Whatever is in a session may be enough to pass for its visitor.
            ("session", [key @ Value::String(_), Value::String(_)]) => {
                (text(key), vec![HIDDEN.into()])
            }
            ("http", [method, url, _, body]) => {
                let summary = format!("{} {}", text(method), secrets.conceal_url(&text(url)));
                (summary, (*body != "").then(|| body.clone()).into_iter().collect())
            }
            (_, [first, ..]) => (text(first), hidden[1..].into()),
            (_, []) => (String::new(), Vec::new()),
        };
        let rest =
            &rest[..rest.iter().rposition(|item| !item.is_null()).map_or(0, |last| last + 1)];
        let rest: Vec<_> = rest.iter().map(|item| argument(item, secrets)).collect();
        (shorten(&secrets.conceal(&summary), MAX_CHARS), shorten(&rest.join(", "), MAX_CHARS))
    }

    /// What came of the call, with no content of the answer, and whether it failed.
    pub(super) fn outcome(&self, secrets: &Secrets) -> (String, bool) {
        let Some(answer) = &self.answer else { return ("no answer".into(), true) };
        let Some(result) = answer.get("ok") else {
            let error = &answer["error"];
            let message = error.get("message").or_else(|| error.as_object()?.values().next());
            let message = message.unwrap_or(error).as_str().unwrap_or("failed");
            return (shorten(&secrets.conceal(message), MAX_CHARS), true);
        };
        let count =
            |count: u64, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let outcome = match result {
            _ if let Some(rows) = result["rows"].as_array() => match result["changed"].as_u64() {
                Some(changed @ 1..) => format!("{} changed", count(changed, "row")),
                _ => count(rows.len() as u64, "row"),
            },
            _ if let Some(status) = result["status"].as_u64() => {
                return (status.to_string(), status >= 500);
            }
            Value::Null => "nothing".into(),
            Value::Bool(_) | Value::Number(_) => result.to_string(),
            Value::String(text) => ByteSize(text.len() as u64).to_string(),
            Value::Array(items) if !items.is_empty() => count(items.len() as u64, "item"),
            Value::Array(_) | Value::Object(_) => String::new(),
        };
        (outcome, false)
    }
}

fn argument(json: &Value, secrets: &Secrets) -> String {
    match json {
        Value::String(text) if text == HIDDEN => text.clone(),
        // A value is often JSON itself, with names of its own.
        Value::String(text) => match serde_json::from_str(text) {
            Ok(mut inner @ (Value::Object(_) | Value::Array(_))) => {
                hide_named(&mut inner);
                argument(&inner, secrets)
            }
            _ => format!("{:?}", shorten(&secrets.conceal(text), MAX_ARGUMENT_CHARS)),
        },
        _ if let Some(micros) = json["timestamp"].as_i64()
            && let Ok(time) = jiff::Timestamp::from_microsecond(micros) =>
        {
            time.to_string()
        }
        _ if json.get("base64").or(json.get("blob")).is_some() => "(bytes)".into(),
        _ if let Some(text @ Value::String(_)) = json.get("json") => argument(text, secrets),
        _ => shorten(&secrets.conceal(&json.to_string()), MAX_ARGUMENT_CHARS),
    }
}

/// Cuts text to `limit` characters, and escapes all that is not printable but its line breaks.
pub(super) fn shorten(text: &str, limit: usize) -> String {
    let dots = if text.chars().nth(limit).is_some() { "…" } else { "" };
    let text = format!("{text:.limit$}{dots}");
    text.lines().map(|line| Printable(line).to_string()).collect::<Vec<_>>().join("\n")
}
