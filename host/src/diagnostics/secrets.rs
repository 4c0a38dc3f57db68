//! Finds the credentials in a request, so that lists and pages can hide them wherever they turn up.
//!
//! A credential is known by the name that it goes under: of a header, a cookie, a field or a variable.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::{HeaderMap, Uri};
use serde_json::Value;

pub(crate) const HIDDEN: &str = "[hidden]";

/// A name is a credential's if it has one of these in it, or is made of words of which one is in `WORDS`.
const PARTS: &[&str] = &[
    "apikey",
    "authoriz",
    "cookie",
    "credential",
    "csrf",
    "passphrase",
    "passwd",
    "password",
    "secret",
    "session",
    "signature",
    "token",
];
const WORDS: &[&str] =
    &["auth", "card", "cvc", "cvv", "dsn", "jwt", "key", "otp", "pass", "pin", "pwd", "sid", "sig"];

/// Hiding a shorter value wherever it occurs would garble ordinary words.
const MIN_BYTES: usize = 4;

/// A cookie with a value this long is taken for a credential, whatever its name.
const LONG_COOKIE_BYTES: usize = 12;

/// Each value is searched for in each text, and a client can send thousands.
const MAX_VALUES: usize = 2000;
const MAX_VALUES_OF_A_SOURCE: usize = 200;

pub(crate) fn is_sensitive(name: &str) -> bool {
    let mut words = String::with_capacity(name.len());
    let mut is_in_lower_case = false;
    for letter in name.chars() {
        if is_in_lower_case && letter.is_ascii_uppercase() {
            words.push(' ');
        }
        is_in_lower_case = letter.is_ascii_lowercase();
        words.push(letter.to_ascii_lowercase());
    }
    let name = name.to_ascii_lowercase();
    PARTS.iter().any(|part| name.contains(part))
        || words.split(|c: char| !c.is_ascii_alphanumeric()).any(|word| WORDS.contains(&word))
}

/// The values to hide.
#[derive(Default)]
pub(crate) struct Secrets {
    values: BTreeSet<String>,
    /// How many there were before the [present source](Self::next_source).
    earlier: usize,
}

impl Secrets {
    pub(crate) fn of_head(url: &Uri, headers: &HeaderMap) -> Self {
        let mut secrets = Self::default();
        for (name, value) in headers {
            secrets.add_header(name.as_str(), value.as_bytes());
        }
        secrets.add_form(url.query().unwrap_or_default());
        secrets
    }

    /// Starts on another source, such as a body, whose values do not compete for room with those before it.
    pub(crate) fn next_source(&mut self) -> &mut Self {
        self.earlier = self.values.len();
        self
    }

    pub(crate) fn add(&mut self, value: &str) {
        let value = value.trim().trim_matches('"');
        let room = MAX_VALUES.min(self.earlier + MAX_VALUES_OF_A_SOURCE);
        if value.len() >= MIN_BYTES && self.values.len() < room {
            self.values.insert(value.into());
        }
    }

    /// There is always room for these.
    pub(crate) fn add_variables(&mut self, variables: &BTreeMap<String, String>) {
        for (name, value) in variables {
            let mut own = Self::default();
            own.add_variable(name, value);
            self.values.append(&mut own.values);
        }
        self.next_source();
    }

    pub(crate) fn add_header(&mut self, name: &str, value: &[u8]) {
        let value = String::from_utf8_lossy(value);
        match name {
            "cookie" => {
                for pair in value.split(';') {
                    self.add_cookie(pair);
                }
            }
            "set-cookie" => self.add_cookie(value.split(';').next().unwrap_or_default()),
            "location" | "referer" => self.add_url(&value),
            _ if let Some(login) = value.strip_prefix("Basic ") => {
                self.add(login);
                let login = BASE64_STANDARD.decode(login.trim()).unwrap_or_default();
                self.add(String::from_utf8_lossy(&login).split_once(':').unwrap_or_default().1);
            }
            // The last word leaves out a scheme such as `Bearer`.
            _ if is_sensitive(name) => self.add(value.rsplit(' ').next().unwrap_or_default()),
            _ => {}
        }
    }

    fn add_cookie(&mut self, pair: &str) {
        let (name, value) = pair.split_once('=').unwrap_or(("", pair));
        if is_sensitive(name) || value.len() >= LONG_COOKIE_BYTES {
            self.add(value);
        }
    }

    pub(crate) fn add_variable(&mut self, name: &str, value: &str) {
        if is_sensitive(name) {
            self.add(value);
        }
        self.add_url(value);
    }

    /// Adds the password in a URL, and the credentials in its query.
    pub(crate) fn add_url(&mut self, url: &str) {
        let (address, query) = url.split_once('?').unwrap_or((url, ""));
        if let Some((_, rest)) = address.split_once("://")
            && let Some((user, _)) = rest.rsplit_once('@')
        {
            self.add(user.split_once(':').map_or(user, |(_, password)| password));
        }
        self.add_form(query);
    }

    /// Adds the credentials in a query or a form, both as they were sent and as they are decoded.
    pub(crate) fn add_form(&mut self, form: &str) {
        for (name, value) in form.split('&').filter_map(|pair| pair.split_once('=')) {
            if is_sensitive(&decode(name)) {
                self.add(value);
                self.add(&decode(value));
            }
        }
    }

    /// Adds the credentials in JSON, a form or a multipart form.
    pub(crate) fn add_body(&mut self, body: &[u8]) {
        self.next_source();
        let text = String::from_utf8_lossy(body);
        if let Ok(json) = serde_json::from_str(&text) {
            self.add_json(&json, false);
        } else if text.starts_with("--") {
            for part in text.split("; name=\"").skip(1) {
                if let Some((name, rest)) = part.split_once('"')
                    && let Some((_, content)) = rest.split_once("\r\n\r\n")
                    && is_sensitive(name)
                {
                    self.add(content.split("\r\n--").next().unwrap_or_default());
                }
            }
        } else if !text.contains(['<', '\n']) {
            self.add_form(&text);
        }
    }

    fn add_json(&mut self, json: &Value, is_credential: bool) {
        match json {
            Value::Object(fields) => {
                for (name, value) in fields {
                    self.add_json(value, is_credential || is_sensitive(name));
                }
            }
            Value::Array(items) => {
                for item in items {
                    self.add_json(item, is_credential);
                }
            }
            Value::String(text) if is_credential => {
                self.add(text);
                self.add(&json.to_string());
            }
            Value::Number(number) if is_credential => self.add(&number.to_string()),
            _ => {}
        }
    }

    /// Where secrets are in a text, in order. Those that overlap are joined.
    fn places(&self, text: &[u8]) -> Vec<Range<usize>> {
        let of_one = |secret| Self::places_of(secret, text);
        let mut places: Vec<_> = self.values.iter().map(String::as_str).flat_map(of_one).collect();
        places.sort_by_key(|place| place.start);
        places.dedup_by(|next, joined| {
            let overlaps = next.start < joined.end;
            if overlaps {
                joined.end = joined.end.max(next.end);
            }
            overlaps
        });
        places
    }

    fn places_of<'a>(secret: &'a str, text: &'a [u8]) -> impl Iterator<Item = Range<usize>> + 'a {
        memchr::memmem::find_iter(text, secret).map(move |start| start..start + secret.len())
    }

    pub(crate) fn conceal(&self, text: &str) -> String {
        let mut concealed = String::with_capacity(text.len());
        let mut shown_from = 0;
        for place in self.places(text.as_bytes()) {
            concealed.extend([&text[shown_from..place.start], HIDDEN]);
            shown_from = place.end;
        }
        concealed + &text[shown_from..]
    }

    /// Overwrites each secret with as many stars, so that all else keeps its offset.
    pub(crate) fn mask(&self, bytes: &[u8]) -> Vec<u8> {
        let mut masked = bytes.to_vec();
        for place in self.places(bytes) {
            masked[place].fill(b'*');
        }
        masked
    }

    /// Hides the credentials in a query or a form, however short they are.
    pub(crate) fn conceal_form(&self, form: &str) -> String {
        let pairs = form.split('&').map(|pair| match pair.split_once('=') {
            Some((name, _)) if is_sensitive(&decode(name)) => format!("{name}={HIDDEN}"),
            _ => pair.into(),
        });
        self.conceal(&pairs.collect::<Vec<_>>().join("&"))
    }

    pub(crate) fn conceal_url(&self, url: &str) -> String {
        match url.split_once('?') {
            Some((path, query)) => format!("{}?{}", self.conceal(path), self.conceal_form(query)),
            None => self.conceal(url),
        }
    }
}

/// Hides each value that has a credential's name. In a list such as `["api-key", "abc"]`, or a statement and
/// its parameters, a text names all that follows it.
pub(crate) fn hide_named(json: &mut Value) {
    match json {
        Value::Object(fields) => {
            for (name, value) in fields {
                if is_sensitive(name) { hide(value) } else { hide_named(value) }
            }
        }
        Value::Array(items) => {
            let mut is_named = false;
            for item in items {
                if is_named {
                    hide(item);
                } else {
                    is_named = item.as_str().is_some_and(is_sensitive);
                    hide_named(item);
                }
            }
        }
        _ => {}
    }
}

fn hide(json: &mut Value) {
    match json {
        Value::Null | Value::Bool(_) => {}
        Value::Array(items) => {
            for item in items {
                hide(item);
            }
        }
        _ => *json = HIDDEN.into(),
    }
}

fn decode(text: &str) -> String {
    percent_encoding::percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_name_is_sensitive_by_its_parts_and_its_words() {
        for name in [
            "Authorization",
            "x-api-key",
            "user[password]",
            "accessToken",
            "STRIPE_KEY",
            "cardNumber",
            "APIKey",
        ] {
            assert!(is_sensitive(name), "{name}");
        }
        for name in ["author", "keyword", "passenger", "title", "accept", "shipping"] {
            assert!(!is_sensitive(name), "{name}");
        }
    }

    #[test]
    fn a_credential_is_hidden_wherever_it_turns_up() {
        let mut secrets = Secrets::default();
        secrets.add_header("authorization", b"Bearer one-1");
        secrets.add_header("cookie", b"theme=dark; sid=two-2; x=a-long-opaque-value");
        secrets.add_url("postgres://ada:three-3@db/main?password=f%6Fur+4");
        secrets.add_body(br#"{"user": {"name": "Ada", "password": "fi\"ve"}}"#);
        secrets
            .add_body(b"--b\r\ncontent-disposition: form-data; name=\"pin\"\r\n\r\n6666\r\n--b--");
        let text = r#"one-1 two-2 a-long-opaque-value three-3 four 4 fi"ve fi\"ve 6666 dark Ada"#;
        assert_eq!(secrets.conceal(text), format!("{} dark Ada", [HIDDEN; 8].join(" ")));
        assert_eq!(secrets.mask(b"<one-1>"), b"<*****>");
        assert_eq!(secrets.conceal_url("/in?pin=1&next=/"), "/in?pin=[hidden]&next=/");
    }

    #[test]
    fn many_values_of_one_source_crowd_out_no_others_and_a_marker_is_never_rewritten() {
        let mut secrets = Secrets::default();
        secrets.add_header("authorization", b"Basic YWRhOmhpZGRl");
        for number in 0..1000 {
            secrets.add_header("cookie", format!("sid={number:08}").as_bytes());
        }
        secrets.add_variables(&[("API_KEY".into(), "de-e".into())].into());
        assert_eq!(secrets.conceal("de-e, hidde, hidde-e"), [HIDDEN; 3].join(", "));
    }

    #[test]
    fn a_statement_that_names_a_credential_hides_its_parameters() {
        let mut call = json!(["main", "UPDATE users SET password = ?", ["x", null]]);
        hide_named(&mut call);
        assert_eq!(call, json!(["main", "UPDATE users SET password = ?", [HIDDEN, null]]));
    }
}
