//! The syntax of `.env`: lines of `NAME=value`.

/// One variable's definition.
#[derive(Debug, PartialEq)]
pub(super) struct Definition<'a> {
    pub(super) name: &'a str,
    /// Where its line starts in the file.
    pub(super) at: usize,
    pub(super) value: Vec<Part>,
}

/// A stretch of a value, without its quotes and escapes.
#[derive(Debug, PartialEq)]
pub(super) enum Part {
    /// Text that was in single quotes or escaped, and is not expanded.
    Literal(String),
    /// Text that may refer to other variables.
    Template(String),
}

/// Fails with the offset of the line at fault. No message quotes the text, which may be a secret.
pub(super) fn parse(text: &str) -> Result<Vec<Definition<'_>>, (usize, &'static str)> {
    let mut definitions = Vec::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let at = text.len() - rest.len();
        if rest.starts_with('#') {
            take_line(&mut rest);
        } else {
            let name = take_name(&mut rest).ok_or((at, "expected NAME=value"))?;
            let value = take_value(&mut rest).map_err(|problem| (at, problem))?;
            definitions.push(Definition { name, at, value });
        }
        rest = rest.trim_start();
    }
    Ok(definitions)
}

fn is_line_end(c: char) -> bool {
    c == '\n' || c == '\r'
}

fn skip_blanks(text: &str) -> &str {
    text.trim_start_matches(|c: char| c.is_whitespace() && !is_line_end(c))
}

fn take_line<'a>(rest: &mut &'a str) -> &'a str {
    let line;
    (line, *rest) = rest.split_at(rest.find(is_line_end).unwrap_or(rest.len()));
    line
}

/// Consumes `NAME=` or `export NAME=`, and returns the name if it is valid.
fn take_name<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let (before, after) = rest.split_once('=')?;
    let name = match before.split_whitespace().collect::<Vec<_>>()[..] {
        [name] | ["export", name] => name,
        _ => return None,
    };
    let is_valid = !before.contains(is_line_end)
        && name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '.');
    *rest = skip_blanks(after);
    is_valid.then_some(name)
}

/// Quotes count only in a value that starts with one. In any other they are text.
fn take_value(rest: &mut &str) -> Result<Vec<Part>, &'static str> {
    if rest.starts_with(['\'', '"']) { take_quoted(rest) } else { Ok(unquoted(take_line(rest))) }
}

/// Reads an unquoted value: the line up to its comment. A backslash escapes only a `$` or a space.
fn unquoted(line: &str) -> Vec<Part> {
    let mut in_quotes = false;
    let comment = line.char_indices().find_map(|(at, c)| {
        let before = &line[..at];
        // A `#` between double quotes, as in JSON, starts no comment. An unclosed quote does not count.
        if c == '"' && !before.ends_with('\\') {
            in_quotes = !in_quotes && line[at + 1..].contains('"');
        }
        let follows_space =
            before.is_empty() || (before.ends_with([' ', '\t']) && !before.ends_with("\\ "));
        (c == '#' && follows_space && !in_quotes).then_some(at)
    });
    let mut chars = line[..comment.unwrap_or(line.len())].trim_end().chars().peekable();
    let mut parts = Vec::new();
    while let Some(c) = chars.next() {
        match chars.next_if(|next| c == '\\' && matches!(next, '$' | ' ')) {
            Some(escaped) => parts.push(Part::Literal(escaped.into())),
            None => push_to_template(&mut parts, c),
        }
    }
    parts
}

/// Quoted stretches may span lines, and may follow one another as they do in a shell.
fn take_quoted(rest: &mut &str) -> Result<Vec<Part>, &'static str> {
    const UNCLOSED: &str = "a quote is never closed";
    let mut parts = Vec::new();
    let mut in_double_quotes = false;
    let mut chars = rest.chars();
    while in_double_quotes || chars.as_str().starts_with(|c: char| !c.is_whitespace()) {
        match chars.next().ok_or(UNCLOSED)? {
            '"' => in_double_quotes = !in_double_quotes,
            '\'' if !in_double_quotes => {
                let (literal, after) = chars.as_str().split_once('\'').ok_or(UNCLOSED)?;
                parts.push(Part::Literal(literal.into()));
                chars = after.chars();
            }
            '\\' => parts.push(Part::Literal(match chars.next().ok_or(UNCLOSED)? {
                'n' => '\n'.into(),
                escaped @ ('\\' | '\'' | '"' | '$' | ' ') => escaped.into(),
                _ => return Err("this `\\` escapes nothing; put the value in single quotes"),
            })),
            c => push_to_template(&mut parts, c),
        }
    }
    *rest = chars.as_str();
    match take_line(rest).trim_start().chars().next() {
        None | Some('#') => Ok(parts),
        Some(_) => Err("there is more after the closing quote; quote the whole value"),
    }
}

fn push_to_template(parts: &mut Vec<Part>, c: char) {
    match parts.last_mut() {
        Some(Part::Template(text)) => text.push(c),
        _ => parts.push(Part::Template(c.into())),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn values(text: &str) -> Vec<String> {
        let joined = |definition: Definition<'_>| {
            let parts = definition.value.into_iter();
            parts.map(|(Part::Literal(text) | Part::Template(text))| text).collect()
        };
        parse(text).unwrap().into_iter().map(joined).collect()
    }

    #[test]
    fn a_value_is_the_text_as_written() {
        for (written, value) in [
            (r#"{"a":1, "b":"x\ny"}"#, r#"{"a":1, "b":"x\ny"}"#),
            (r#"{"a":"x #y"} # c"#, r#"{"a":"x #y"}"#),
            (r"C:\new\\folder", r"C:\new\\folder"),
            ("it's pa$word#1 # a comment", "it's pa$word#1"),
            (r"pa\$word\ #1", "pa$word #1"),
            (" # only a comment", ""),
            ("'a\rb\n\\n' # c", "a\rb\n\\n"),
            (r#""a\n\"b\"" "#, "a\n\"b\""),
            (r"'it'\''s'", "it's"),
        ] {
            assert_eq!(values(&format!("# c\nexport A ={written}\nB=b")), [value, "b"]);
        }
    }

    #[test]
    fn a_malformed_line_is_refused_at_its_start() {
        for line in ["A", "A B=c", "1=a", "A='b", "A=\"b", "A='b' c", r#"A="\d""#] {
            assert_eq!(parse(&format!("Z=z\n{line}\nB=b")).unwrap_err().0, 4, "{line}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn single_quotes_keep_any_text(value in r#"[a "\\$#{}=é\r\n]{0,12}"#) {
            prop_assert_eq!(values(&format!("A='{value}'\n")), [value]);
        }

        #[test]
        fn any_text_is_read_or_refused_within_its_length(text in r#"(A=|[a '"\\$#=é\r\n]){0,16}"#) {
            if let Err((at, _)) = parse(&text) {
                prop_assert!(text.is_char_boundary(at) && at < text.len());
            }
        }
    }
}
