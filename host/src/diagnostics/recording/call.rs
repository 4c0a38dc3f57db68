//! One call from a guest to the host, as a recording has it.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::diagnostics::secrets::{Secrets, is_sensitive};

/// What a call does, which decides what becomes of it when it has no recorded answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Effect {
    /// It only looks, so asking again gives the same answer until something is written.
    Read,
    /// It changes something outside the sandbox. A shadow's writes are compared with the live version's.
    Write,
    /// It is no write worth comparing, but it may not give the same answer twice.
    Other,
}

/// One of the host's functions, as a recording knows it.
#[derive(Clone, Copy)]
pub(crate) struct HostFunction {
    /// Its name in recordings, such as `kv.get`.
    pub(crate) name: &'static str,
    /// Gives the effect of a call with these arguments.
    pub(crate) effect: fn(&Value) -> Effect,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct RecordedCall {
    pub(crate) call: String,
    /// A list.
    pub(crate) arguments: Value,
    pub(crate) effect: Effect,
    /// `{"ok": ...}` or `{"error": ...}`. There is none if the request ended first.
    pub(crate) answer: Option<Value>,
    pub(crate) at_us: u64,
    pub(crate) took_us: Option<u64>,
}

impl RecordedCall {
    /// A call that is being made now, and has no answer.
    pub(crate) fn new(function: HostFunction, arguments: Value) -> Self {
        let effect = (function.effect)(&arguments);
        Self {
            call: function.name.into(),
            arguments,
            effect,
            answer: None,
            at_us: 0,
            took_us: None,
        }
    }

    pub(super) fn asks_the_same_as(&self, other: &Self) -> bool {
        self.call == other.call && self.arguments == other.arguments
    }

    pub(super) fn add_secrets_to(&self, secrets: &mut Secrets) {
        fn text(json: &Value) -> &str {
            json.as_str().unwrap_or_default()
        }
        let result = self.answer.as_ref().map_or(&Value::Null, |answer| &answer["ok"]);
        match &*self.call {
            "csrf.token" => secrets.add(text(result)),
            "http.send" => {
                secrets.add_url(text(&self.arguments[1]));
                for header in self.arguments[2].as_array().into_iter().flatten() {
                    secrets.add_header(text(&header[0]), text(&header[1]).as_bytes());
                }
                secrets.add_body(text(&self.arguments[3]).as_bytes());
                secrets.add_body(text(&result["body"]["content"]).as_bytes());
            }
            "session.get" | "kv.get" => {
                let key = self.arguments.as_array().and_then(|all| all.last());
                secrets.add_variable(key.map_or("", text), text(result));
            }
            "sql.query" => {
                let columns = result["columns"].as_array().into_iter().flatten().map(text);
                for (index, _) in columns.enumerate().filter(|(_, name)| is_sensitive(name)) {
                    for row in result["rows"].as_array().into_iter().flatten() {
                        secrets.add(text(&row[index]));
                    }
                }
            }
            _ => {}
        }
    }
}
