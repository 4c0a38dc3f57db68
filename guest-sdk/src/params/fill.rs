//! Deserialises a type from the tree of params, and reports every invalid field at once.
//!
//! Serde stops at the first error, and does not reveal a field's type until it is given a value. So this
//! module deserialises repeatedly: it records what each error shows, works around it, and tries again. That
//! a blank or absent field needs special handling is recorded once per field of the type, however many rows
//! have that field, and the number of faults is limited. The work therefore stays linear in the size of the
//! input.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{self, DeserializeOwned};

use super::node::{Node, STAND_INS};
use super::tree::{Step, Value, steps};
use crate::{Error, FieldError, Result};

const MAX_FAULTS: usize = 32;

pub(super) const REQUIRED: &str = "is required";

/// A tree of notes, keyed by path, that records what earlier attempts have shown.
#[derive(Default)]
pub(super) struct Notes<T> {
    pub(super) note: T,
    pub(super) below: BTreeMap<String, Notes<T>>,
}

impl<T: Default> Notes<T> {
    /// Returns the note at `path`, and creates it if there is none.
    fn at<'a>(&mut self, path: impl IntoIterator<Item = &'a str>) -> &mut T {
        let mut notes = self;
        for key in path {
            notes = notes.below.entry(key.into()).or_default();
        }
        &mut notes.note
    }
}

/// What is known about a field of the target type. It applies to that field in every row, since all the
/// items of a list or a map share the key [`ANY_ITEM`].
#[derive(Clone, Copy, Default)]
pub(super) struct FieldTraits {
    /// The field's type refused blank text, so blank text counts as absent.
    pub(super) blank_is_absent: bool,
    /// The field has no default, so it is given to serde even when absent. A list then reads as empty.
    pub(super) is_shown_absence: bool,
}

pub(super) const ANY_ITEM: &str = "";

/// How to get past a place in the input whose fault has already been reported.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Patch {
    #[default]
    None,
    /// Use the made-up value at this index of `STAND_INS`, so that serde goes on to the later fields.
    StandIn(usize),
    /// Leave the place out, because no made-up value will do.
    LeftOut,
}

/// An error from serde. Each level adds its key to the path as the error is passed up.
#[derive(Debug)]
pub(super) struct Fault {
    /// The keys that lead to the fault, innermost first. The flag is true for an item of a list or a map,
    /// and false for a field of a struct.
    pub(super) path: Vec<(String, bool)>,
    pub(super) kind: Kind,
}

#[derive(Debug, PartialEq)]
pub(super) enum Kind {
    Missing,
    Blank,
    Invalid(String),
}

/// Deserialises the param called `name`, or the whole tree if `name` is empty.
pub(super) fn at<T: DeserializeOwned>(tree: &Value, name: &str) -> Result<T> {
    let value = steps(name).try_fold(tree, |value, step| match (value, step) {
        (Value::Map(fields), Step::Key(key)) => fields.get(key),
        (Value::List(items), Step::Key(index)) => items.get(index.parse::<usize>().ok()?),
        (value, Step::Push) => Some(value),
        _ => None,
    });
    let mut findings =
        Findings { name, traits: Notes::default(), patches: Notes::default(), faults: Vec::new() };
    loop {
        let root = Node::new(value, Some(&findings.traits), Some(&findings.patches));
        match root.read(T::deserialize) {
            Ok(filled) if findings.faults.is_empty() => return Ok(filled),
            Err(fault) if findings.learn(&fault) => {}
            _ => return Err(Error::of_fields(findings.faults)),
        }
    }
}

/// What the attempts to deserialise one param have shown so far.
struct Findings<'a> {
    name: &'a str,
    traits: Notes<FieldTraits>,
    patches: Notes<Patch>,
    faults: Vec<FieldError>,
}

impl Findings<'_> {
    /// Records a fault, and returns whether another attempt can get further. A note never goes back to an
    /// earlier state, so the attempts come to an end.
    fn learn(&mut self, fault: &Fault) -> bool {
        let path = Vec::from_iter(fault.path.iter().rev().map(|(key, _)| &**key));
        if let Some(patched) = (1..=path.len())
            .map(|end| &path[..end])
            .find(|path| *self.patches.at(path.iter().copied()) != Patch::None)
        {
            return self.try_another(patched);
        }

        let outermost_first = fault.path.iter().rev();
        let path_in_type =
            outermost_first.map(|(key, is_item)| if *is_item { ANY_ITEM } else { key });
        let field_traits = self.traits.at(path_in_type);
        let reason = match &fault.kind {
            Kind::Missing if !std::mem::replace(&mut field_traits.is_shown_absence, true) => {
                return true;
            }
            Kind::Blank if !std::mem::replace(&mut field_traits.blank_is_absent, true) => {
                return true;
            }
            Kind::Missing | Kind::Blank => REQUIRED,
            Kind::Invalid(reason) => reason,
        };
        let field = path.iter().fold(self.name.to_owned(), |name, key| {
            if name.is_empty() { format!("{key:.100}") } else { format!("{name}[{key:.100}]") }
        });
        self.faults.push(FieldError { field, reason: format!("{reason:.300}") });
        let is_item = fault.path.first().is_some_and(|(_, is_item)| *is_item);
        *self.patches.at(path.iter().copied()) =
            if is_item { Patch::LeftOut } else { Patch::StandIn(0) };
        !path.is_empty() && self.faults.len() < MAX_FAULTS
    }

    /// Handles a patch that did not help: tries the next one, or else leaves out the parent of that place.
    fn try_another(&mut self, path: &[&str]) -> bool {
        let patch = self.patches.at(path.iter().copied());
        match (*patch, path) {
            (Patch::StandIn(tried), _) if tried + 1 < STAND_INS.len() => {
                *patch = Patch::StandIn(tried + 1)
            }
            (Patch::StandIn(_), _) => *patch = Patch::LeftOut,
            (_, [holder @ .., _]) if !holder.is_empty() => {
                *self.patches.at(holder.iter().copied()) = Patch::LeftOut
            }
            _ => return false,
        }
        true
    }
}

impl Fault {
    pub(super) fn within(mut self, key: &str, is_item: bool) -> Self {
        self.path.push((key.into(), is_item));
        self
    }
}

/// Replaces serde's default messages, which name Rust's types and quote the value. That may be a secret.
impl de::Error for Fault {
    fn custom<T: fmt::Display>(reason: T) -> Self {
        Self { path: Vec::new(), kind: Kind::Invalid(reason.to_string()) }
    }

    fn missing_field(field: &'static str) -> Self {
        Self { path: Vec::new(), kind: Kind::Missing }.within(field, false)
    }

    fn unknown_field(field: &str, _: &'static [&'static str]) -> Self {
        Self::custom("is not allowed").within(field, true)
    }

    fn unknown_variant(_: &str, expected: &'static [&'static str]) -> Self {
        Self::custom(format_args!("must be one of {}", expected.join(", ")))
    }

    fn invalid_type(unexpected: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        Self::invalid_value(unexpected, expected)
    }

    fn invalid_value(_: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        match expected.to_string() {
            expected if expected.starts_with("a nonzero u") => {
                Self::custom("must be a whole number above zero")
            }
            expected => Self::custom(format_args!("must be {expected}")),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if let Kind::Invalid(reason) = &self.kind { reason } else { REQUIRED })
    }
}

impl std::error::Error for Fault {}
