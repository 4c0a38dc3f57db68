//! The tree of params, and how a name in bracket syntax finds its place in it.

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};

use super::Upload;
use crate::{Error, Result};

pub(super) const MAX_DEPTH: usize = 32;
const MAX_PARAMS: usize = 4096;
/// Programs send JSON, and a thousand rows are nothing unusual to them.
const MAX_JSON_VALUES: usize = 100_000;
const MAX_FILES: usize = 128;

pub(super) type Fields = BTreeMap<String, Value>;

#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub(super) enum Value {
    /// A name with no `=`, or JSON's `null`.
    Null,
    /// A file input that was left empty. Unlike `Null`, it does not ask for a value to be cleared.
    NoFile,
    Text(String),
    Bool(bool),
    Number(serde_json::Number),
    File(Upload),
    List(Vec<Value>),
    Map(Fields),
    /// A plain name that came more than once. A list takes all of them, and anything else the last.
    #[serde(serialize_with = "last")]
    Repeated(Vec<Value>),
}

fn last<S: Serializer>(values: &[Value], to: S) -> Result<S::Ok, S::Error> {
    values.last().serialize(to)
}

/// One part of a name: `book` or `[title]`, or else `[]`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Step<'a> {
    Key(&'a str),
    Push,
}

/// Splits a name such as `book[tags][]` into steps. Brackets that do not pair up are ordinary text.
pub(super) fn steps(name: &str) -> impl Iterator<Item = Step<'_>> {
    let bracket = name.char_indices().skip(1).find(|&(_, c)| c == '[').map(|(at, _)| at);
    let (first, mut rest) =
        name.split_at(bracket.filter(|&at| at + 1 < name.len()).unwrap_or(name.len()));
    let later = std::iter::from_fn(move || {
        let step;
        (step, rest) = match rest.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            _ if rest.is_empty() => return None,
            Some(("", rest)) => (Step::Push, rest),
            Some((key, rest)) => (Step::Key(key), rest),
            None => (Step::Key(rest), ""),
        };
        Some(step)
    });
    (!first.is_empty()).then_some(Step::Key(first)).into_iter().chain(later)
}

/// A tree being built, with what has been counted against the limits.
#[derive(Default)]
pub(super) struct Tree {
    pub(super) fields: Fields,
    params: usize,
    files: usize,
    /// The app's own limit.
    max_params: Option<usize>,
}

impl Tree {
    pub(super) fn new(max_params: Option<usize>) -> Self {
        Self { max_params, ..Self::default() }
    }

    /// Takes the fields out of the tree. The counts are kept, so the limits apply to the whole request.
    pub(super) fn take_fields(&mut self) -> Fields {
        std::mem::take(&mut self.fields)
    }

    pub(super) fn count(&mut self) -> Result<()> {
        self.params += 1;
        limit(self.params, self.max_params.unwrap_or(MAX_PARAMS), "params")
    }

    pub(super) fn count_in_json(&mut self) -> Result<()> {
        self.params += 1;
        limit(self.params, self.max_params.unwrap_or(MAX_JSON_VALUES), "params")
    }

    pub(super) fn insert(&mut self, name: &str, value: Value) -> Result<()> {
        self.count()?;
        self.files += usize::from(matches!(value, Value::File(_)));
        limit(self.files, MAX_FILES, "files")?;
        check_text(name)?;
        if let Value::Text(text) = &value {
            check_text(text)?;
        }
        let steps: Vec<_> = steps(name).take(MAX_DEPTH + 1).collect();
        limit(steps.len(), MAX_DEPTH, "levels of nesting")?;

        let Some((Step::Key(first), rest)) = steps.split_first() else { return Ok(()) };
        place_in(&mut self.fields, first, rest, value).ok_or_else(|| {
            Error::bad_request(format!(
                "the param `{name:.100}` conflicts with an earlier one that is nested differently"
            ))
        })
    }
}

pub(super) fn limit(count: usize, most: usize, what: &str) -> Result<()> {
    if count > most {
        Err(Error::bad_request(format!("the request has over {most} {what}")))
    } else {
        Ok(())
    }
}

pub(super) fn check_text(text: &str) -> Result<()> {
    if text.contains('\0') {
        Err(Error::bad_request("a param has a NUL character"))
    } else {
        Ok(())
    }
}

/// Puts `value` under `key`, at the path `rest`. Returns `None` if what is there has another shape.
fn place_in(fields: &mut Fields, key: &str, rest: &[Step<'_>], value: Value) -> Option<()> {
    place(fields.entry(key.into()).or_insert(Value::Null), rest, value)
}

fn place(slot: &mut Value, steps: &[Step<'_>], value: Value) -> Option<()> {
    if let (Value::Null | Value::NoFile, Some(step)) = (&slot, steps.first()) {
        *slot =
            if *step == Step::Push { Value::List(Vec::new()) } else { Value::Map(Fields::new()) };
    }
    match (slot, steps) {
        (Value::Map(fields), [Step::Key(key), rest @ ..]) => {
            return place_in(fields, key, rest, value);
        }
        (Value::List(items), [Step::Push, rest @ ..]) => {
            // `items[][id]` goes on with the last item until that has an `id`, and then starts another.
            let continues_last = match (items.last(), rest) {
                (Some(last @ Value::Map(_)), [Step::Key(_), ..]) => !has(last, rest),
                _ => false,
            };
            if !continues_last {
                items.push(Value::Null);
            }
            return place(items.last_mut()?, rest, value);
        }
        (Value::Map(_) | Value::List(_), _) | (_, [_, ..]) => return None,
        (slot @ (Value::Null | Value::NoFile), []) => *slot = value,
        (Value::Repeated(values), []) => values.push(value),
        (slot, []) => *slot = Value::Repeated(vec![std::mem::replace(slot, Value::Null), value]),
    }
    Some(())
}

fn has(value: &Value, steps: &[Step<'_>]) -> bool {
    let found = steps.iter().try_fold(value, |value, step| match (value, step) {
        (Value::Map(fields), Step::Key(key)) => fields.get(*key),
        _ => None,
    });
    found.is_some()
}
