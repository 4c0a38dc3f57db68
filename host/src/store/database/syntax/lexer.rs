//! Cuts SQL into tokens, so that nothing in a string or a comment is taken for code.

use super::Dialect;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    /// A keyword, a bare name or a number.
    Word,
    /// A name in quotes.
    Quoted,
    String,
    /// `?`, `?7`, or the `??` that stands for an operator.
    Question,
    Comment,
    /// Any other single character.
    Symbol,
    /// A string, name or comment that never ends. It is the last token.
    Unclosed,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Token<'a> {
    pub(crate) class: Class,
    pub(crate) text: &'a str,
    pub(crate) at: usize,
}

impl Token<'_> {
    pub(crate) fn is_any(&self, words: &[&str]) -> bool {
        self.class == Class::Word && words.iter().any(|word| self.text.eq_ignore_ascii_case(word))
    }

    pub(crate) fn end(&self) -> usize {
        self.at + self.text.len()
    }
}

/// The tokens, without space and comments.
pub(crate) fn tokens(sql: &str, dialect: Dialect) -> impl Iterator<Item = Token<'_>> + Clone {
    let all = std::iter::successors(next_token(sql, 0, dialect), move |last| {
        next_token(sql, last.end(), dialect)
    });
    all.filter(|token| token.class != Class::Comment)
}

/// The first token or comment from an offset on.
pub(super) fn next_token(sql: &str, mut at: usize, dialect: Dialect) -> Option<Token<'_>> {
    while at < sql.len() {
        let rest = &sql[at..];
        match measure(rest, dialect).unwrap_or((Some(Class::Unclosed), rest.len())) {
            (Some(class), length) => return Some(Token { class, text: &rest[..length], at }),
            (None, length) => at += length,
        }
    }
    None
}

/// The class and length of the token that `sql` starts with. Whitespace has no class. Returns `None` if the
/// token is never closed.
fn measure(sql: &str, dialect: Dialect) -> Option<(Option<Class>, usize)> {
    let bytes = sql.as_bytes();
    let run = |from: usize, keep: fn(u8) -> bool| {
        from + bytes[from..].iter().take_while(|&&byte| keep(byte)).count()
    };
    let is_postgres = dialect == Dialect::Postgres;
    let (class, length) = match bytes {
        [b' ' | b'\t'..=b'\r', ..] => return Some((None, 1)),
        // To SQLite, a byte-order mark is a space.
        [0xEF, 0xBB, 0xBF, ..] if !is_postgres => return Some((None, 3)),
        [b'-', b'-', ..] => {
            let end = sql.find(|c| c == '\n' || (c == '\r' && is_postgres));
            (Class::Comment, end.unwrap_or(sql.len()))
        }
        [b'/', b'*', ..] => (Class::Comment, comment(bytes, is_postgres)?),
        [b'\'', ..] => (Class::String, quoted(bytes, false)?),
        [b'e' | b'E', b'\'', ..] if is_postgres => (Class::String, 1 + escaped(&sql[1..])?),
        [b'"', ..] => (Class::Quoted, quoted(bytes, false)?),
        [b'`', ..] if !is_postgres => (Class::Quoted, quoted(bytes, false)?),
        [b'[', ..] if !is_postgres => (Class::Quoted, sql.find(']')? + 1),
        [b'?', b'?', ..] => (Class::Question, 2),
        [b'?', ..] => (Class::Question, run(1, |byte| byte.is_ascii_digit())),
        [b'$', next, ..] if is_postgres && !next.is_ascii_digit() => {
            match sql.get(..run(1, is_in_name) + 1).filter(|tag| tag.ends_with('$')) {
                Some(tag) => (Class::String, sql[tag.len()..].find(tag)? + 2 * tag.len()),
                None => (Class::Symbol, 1),
            }
        }
        // Only digits, since an older PostgreSQL reads `1from` as two tokens.
        [b'0'..=b'9', ..] => (Class::Word, run(0, |byte| byte.is_ascii_digit())),
        [first, ..] if is_in_name(*first) => {
            (Class::Word, run(0, |byte| is_in_name(byte) || byte == b'$'))
        }
        _ => (Class::Symbol, 1),
    };
    Some((Some(class), length))
}

fn is_in_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

/// The length of the quoted text that `bytes` starts with. A doubled quote stands for one quote.
fn quoted(bytes: &[u8], backslash_escapes: bool) -> Option<usize> {
    let quote = bytes[0];
    let mut at = 1;
    loop {
        at += match *bytes.get(at)? {
            b'\\' if backslash_escapes => 2,
            byte if byte != quote => 1,
            _ if bytes.get(at + 1) == Some(&quote) => 2,
            _ => return Some(at + 1),
        };
    }
}

/// The length of an `E'...'` string, from its opening quote. A string on a later line continues it, and has
/// backslash escapes too.
fn escaped(sql: &str) -> Option<usize> {
    let mut end = quoted(sql.as_bytes(), true)?;
    loop {
        let mut rest = sql[end..].trim_start_matches(|c| matches!(c, ' ' | '\t'..='\r'));
        while rest.starts_with("--") {
            rest = rest.trim_start_matches(|c| c != '\n' && c != '\r');
            rest = rest.trim_start_matches(|c| matches!(c, ' ' | '\t'..='\r'));
        }
        let next = sql.len() - rest.len();
        if !rest.starts_with('\'') || !sql[end..next].contains(['\n', '\r']) {
            return Some(end);
        }
        end = next + quoted(rest.as_bytes(), true)?;
    }
}

fn comment(bytes: &[u8], nests: bool) -> Option<usize> {
    let mut depth = 1_usize;
    let mut at = 2;
    while depth > 0 {
        (depth, at) = match bytes.get(at..at + 2)? {
            b"*/" => (depth - 1, at + 2),
            b"/*" if nests => (depth + 1, at + 2),
            _ => (depth, at + 1),
        };
    }
    Some(at)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn texts(sql: &str, dialect: Dialect) -> Vec<&str> {
        tokens(sql, dialect).map(|token| token.text).collect()
    }

    #[test]
    fn each_dialect_has_its_own_quotes_and_comments() {
        let sql = r"a[?] /* /* */ b */ E'\'?' $x$ $$ ? $x$";
        assert_eq!(texts(sql, Dialect::Postgres), ["a", "[", "?", "]", r"E'\'?'", "$x$ $$ ? $x$"]);
        assert_eq!(texts(sql, Dialect::Sqlite)[..7], ["a", "[?]", "b", "*", "/", "E", r"'\'"]);
    }

    #[test]
    fn an_escaped_string_goes_on_after_a_line_break() {
        let string = "E'a' -- and\n '\\' b'";
        assert_eq!(texts(&format!("{string} c"), Dialect::Postgres), [string, "c"]);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn tokens_are_in_order_and_never_empty(sql in r#"([-/*'"`\[\]?$\\;é \nEa1]){0,24}"#) {
            for dialect in [Dialect::Sqlite, Dialect::Postgres] {
                let mut end = 0;
                for token in tokens(&sql, dialect) {
                    prop_assert!(token.at >= end && !token.text.is_empty());
                    end = token.end();
                }
            }
        }
    }
}
