//! The token that the host's `csrf` middleware requires in every form.
//!
//! Write `{{ wrack_sdk::csrf::field() }}` inside each `<form method="post">` of a template.

use std::fmt;

use crate::host::imports;

/// Returns the token, for a script to send as `X-CSRF-Token`, or `None` if no `csrf` middleware covers this
/// request.
pub fn token() -> Option<String> {
    imports::csrf::token()
}

/// A hidden input with the token in it.
pub fn field() -> Field {
    Field(token())
}

/// The markup that [`field`] gives, which a template does not escape.
#[derive(Clone, Debug)]
pub struct Field(Option<String>);

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(token) = &self.0 else { return Ok(()) };
        write!(f, r#"<input type="hidden" name="_csrf" value="{token}">"#)
    }
}

impl askama::filters::HtmlSafe for Field {}
