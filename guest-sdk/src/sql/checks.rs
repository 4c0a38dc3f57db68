//! Validation of what is about to be written.

use serde::Serialize;

use crate::{Error, FieldError, Result};

/// The columns that a [`Model`](super::Model) inserts or updates: a struct's fields, as serde
/// writes them. `json!({ .. })` is one too. A field that is [`Change::Leave`](crate::params::Change) is omitted.
pub trait Fields: Serialize {
    /// Adds the validation rules for these fields. By default there are none.
    fn check(&self, _checks: &mut Checks) {}

    /// Fails with a 422 that names every field at fault.
    fn validate(&self) -> Result<()> {
        let mut checks = Checks(Vec::new());
        self.check(&mut checks);
        if checks.0.is_empty() { Ok(()) } else { Err(Error::of_fields(checks.0)) }
    }
}

impl Fields for serde_json::Value {}

/// Collects validation errors. Only the first error for each field is kept.
#[derive(Debug)]
pub struct Checks(Vec<FieldError>);

impl Checks {
    /// Records the error `reason`, such as `must be even`, for `field`, unless `holds` is true.
    pub fn that(&mut self, field: &str, holds: bool, reason: impl Into<String>) -> &mut Self {
        if !holds && self.0.iter().all(|fault| fault.field != field) {
            self.0.push(FieldError { field: field.into(), reason: reason.into() });
        }
        self
    }

    /// The text must not be blank, and must have at most `longest` characters.
    pub fn text(&mut self, field: &str, text: &str, longest: usize) -> &mut Self {
        let is_short = text.chars().count() <= longest;
        self.that(field, !text.trim().is_empty(), "must not be blank");
        self.that(field, is_short, format!("must have at most {longest} characters"))
    }
}
