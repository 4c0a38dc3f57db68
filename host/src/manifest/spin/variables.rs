//! Turns Spin's `{{ name }}` into a reference to the environment variable that Spin would read.

use std::collections::BTreeMap;

use super::tables::Variable;

pub(super) struct Variables<'a>(pub(super) &'a BTreeMap<String, Variable>);

impl Variables<'_> {
    pub(super) fn expand(&self, mut template: &str) -> Result<String, String> {
        let mut expanded = String::new();
        let mut text = String::new();
        while let Some((before, rest)) = template.split_once("{{") {
            let name;
            (name, template) = rest.split_once("}}").ok_or("a `{{` has no `}}`")?;
            let name = name.trim();
            let variable = self
                .0
                .get(name)
                .ok_or_else(|| format!("`{name:.64}` is not among the [variables]"))?;
            let name = format!("SPIN_VARIABLE_{}", name.to_ascii_uppercase());
            text += before;
            let reference = match &variable.default {
                Some(default) if !default.contains('}') && !default.contains("${") => {
                    format!("${{{name}:-{default}}}")
                }
                // A reference cannot have such a default, so the choice is made now.
                Some(default) if std::env::var_os(&name).is_none() => {
                    text += default;
                    continue;
                }
                _ => format!("${{{name}}}"),
            };
            expanded += &before_reference(&std::mem::take(&mut text));
            expanded += &reference;
        }
        Ok(expanded + &literal(&(text + template)))
    }
}

/// A `$` just before a reference would escape it, so those are given as the default of a variable that nobody sets.
fn before_reference(text: &str) -> String {
    match text.split_at(text.trim_end_matches('$').len()) {
        (text, "") => literal(text),
        (text, dollars) => format!("{}${{SPIN_VARIABLE_:-{dollars}}}", literal(text)),
    }
}

/// Text that a manifest takes as it is.
pub(super) fn literal(text: &str) -> String {
    text.replace("${", "$${")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::manifest::variables::expand;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn text_around_a_variable_and_its_default_stay_text(before in r"([$}é:]|\{a){0,4}", default in r"[a${}:-]{0,4}a", after in r"([$}]|\{a){0,4}") {
            let all = [("unset".into(), Variable { default: Some(default.clone()) })].into();
            let text = Variables(&all).expand(&format!("{before}{{{{ unset }}}}{after}")).unwrap();
            prop_assert_eq!(expand(&text, |_| Ok(None)), Ok(format!("{before}{default}{after}")));
        }
    }
}
