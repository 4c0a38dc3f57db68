//! Fills a serde type from the tree, and finds every fault in it.
//!
//! Serde stops at the first error, and does not say what type a field has until it has a value. So
//! each error teaches something, and the type is filled again. That a blank or absent field needs
//! special handling is learnt once for a field of the type, however many rows have it, and faults
//! are limited in number, so the work stays linear in the input.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{self, DeserializeOwned};

use super::node::{Node, STAND_INS};
use super::tree::{Step, Value, steps};
use crate::{Error, FieldError, Result};

const MAX_FAULTS: usize = 32;

pub(super) const REQUIRED: &str = "is required";

/// What has been learnt about the places of a tree.
#[derive(Default)]
pub(super) struct Notes<T> {
    pub(super) note: T,
    pub(super) below: BTreeMap<String, Notes<T>>,
}

impl<T: Default> Notes<T> {
    fn at<'a>(&mut self, path: impl IntoIterator<Item = &'a str>) -> &mut T {
        let mut notes = self;
        for key in path {
            notes = notes.below.entry(key.into()).or_default();
        }
        &mut notes.note
    }
}

/// About a field of the type, in every row. The items of a list or a map are all at [`ANY_ITEM`].
#[derive(Clone, Copy, Default)]
pub(super) struct FieldTraits {
    /// It refused an empty text, so one counts as absent.
    pub(super) blank_is_absent: bool,
    /// It has no default, so it is shown its absence: a list takes that as empty.
    pub(super) is_shown_absence: bool,
}

pub(super) const ANY_ITEM: &str = "";

/// About one place in the input, whose fault has been reported.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Patch {
    #[default]
    None,
    /// It gets a made-up value, so that serde goes on to the fields after it.
    StandIn(usize),
    /// No made-up value will do.
    LeftOut,
}

/// An error from serde, which gathers its place as it is passed up.
#[derive(Debug)]
pub(super) struct Fault {
    /// The innermost first. Each is a key, and whether it is that of an item and not a field.
    pub(super) path: Vec<(String, bool)>,
    pub(super) kind: Kind,
}

#[derive(Debug, PartialEq)]
pub(super) enum Kind {
    Missing,
    Blank,
    Invalid(String),
}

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

struct Findings<'a> {
    name: &'a str,
    traits: Notes<FieldTraits>,
    patches: Notes<Patch>,
    faults: Vec<FieldError>,
}

impl Findings<'_> {
    /// Returns whether another try can get further. Each lesson moves a note one way only.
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

    /// A patch did not help: take the next, or give up on whatever holds that place.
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

/// The stock messages quote the value, which may be a secret, and speak of Rust's types.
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
