//! One statement from a guest: what it may be, and its placeholders in the engine's own style.

use std::fmt::Write;
use std::sync::atomic::{AtomicU64, Ordering};

use super::Dialect;
use super::lexer::{Class, Token, tokens};

const MAX_BYTES: usize = 1 << 20;

/// The most parameters that both engines accept.
const MAX_PARAMETERS: usize = 32_766;

const READS: &[&str] = &["select", "values", "with", "table", "explain"];
const WRITES: &[&str] = &["insert", "update", "delete", "replace", "merge", "truncate"];
const TRANSACTIONS: &[&str] =
    &["begin", "start", "commit", "end", "rollback", "abort", "savepoint", "release"];

/// Why a statement is not sent to the database.
#[derive(Debug)]
pub(crate) enum Rejection {
    Invalid(String),
    /// The statement may be valid SQL, but a guest may not run it.
    Denied(String),
}

/// A checked statement, with its placeholders rewritten for the engine.
#[derive(Debug)]
pub(crate) struct Statement {
    /// A unique id, which is the statement's key in a connection's cache.
    pub(crate) id: u64,
    pub(crate) sql: String,
    pub(crate) parameters: usize,
    /// Whether its keywords suggest that it only reads. The engine makes the final decision.
    pub(crate) only_reads: bool,
    /// Whether it is a `DELETE` or a `DROP`, which frees space.
    pub(crate) only_removes: bool,
    /// Every word and quoted name in it, in lower case.
    pub(crate) names: Vec<String>,
    /// Those of the names that a `(` follows.
    functions: Vec<String>,
}

impl Statement {
    pub(crate) fn parse(sql: &str, dialect: Dialect) -> Result<Self, Rejection> {
        static IDS: AtomicU64 = AtomicU64::new(0);
        if sql.len() > MAX_BYTES {
            return Err(Rejection::Invalid("the statement is over 1 MiB".into()));
        }
        if sql.contains('\0') {
            return Err(Rejection::Invalid("the statement has a NUL character".into()));
        }
        let mut tokens: Vec<_> = tokens(sql, dialect).collect();
        while tokens.pop_if(|token| token.text == ";").is_some() {}
        check(&tokens)?;

        let names = names_among(tokens.iter());
        let calls = tokens.windows(2).filter(|pair| pair[1].text == "(");
        let functions = names_among(calls.map(|pair| &pair[0]));
        let only_removes = tokens[0].is_any(&["delete", "drop"]);
        // A keyword that is followed by `(` is a function call, such as `replace(`.
        let writes = |pair: &[Token<'_>]| pair[0].is_any(WRITES) && pair[1].text != "(";
        let only_reads = tokens[0].is_any(READS) && !tokens.windows(2).any(writes);
        let (sql, parameters) = number(sql, &tokens, dialect).map_err(Rejection::Invalid)?;
        let id = IDS.fetch_add(1, Ordering::Relaxed);
        Ok(Self { id, sql, parameters, only_reads, only_removes, names, functions })
    }

    pub(crate) fn has_name(&self, name: &str) -> bool {
        self.names.iter().any(|known| known == name)
    }

    /// Returns one of `functions` that the statement calls, if there is any.
    pub(crate) fn call_among(&self, functions: &[&str]) -> Option<&str> {
        self.functions.iter().map(String::as_str).find(|called| functions.contains(called))
    }
}

fn names_among<'a>(tokens: impl Iterator<Item = &'a Token<'a>>) -> Vec<String> {
    let names = tokens.filter(|token| matches!(token.class, Class::Word | Class::Quoted));
    let mut names: Vec<_> =
        names.map(|name| name.text.trim_matches('"').to_ascii_lowercase()).collect();
    names.sort_unstable();
    names.dedup();
    names
}

/// Lets through queries, changes to rows, and changes to tables, indexes and views.
fn check(tokens: &[Token<'_>]) -> Result<(), Rejection> {
    if tokens.last().is_some_and(|last| last.class == Class::Unclosed) {
        return Err(Rejection::Invalid("a quote or a comment is never closed".into()));
    }
    if tokens.iter().any(|token| token.text == ";") {
        return Err(Rejection::Invalid("send one statement at a time".into()));
    }
    match tokens {
        [] => Err(Rejection::Invalid("the statement is empty".into())),
        [first, ..] if first.is_any(READS) || first.is_any(WRITES) || first.text == "(" => Ok(()),
        [verb, noun, ..]
            if verb.is_any(&["create", "alter", "drop"])
                && noun.is_any(&["table", "index", "unique", "view"]) =>
        {
            Ok(())
        }
        [first, ..] if first.is_any(TRANSACTIONS) => Err(Rejection::Denied(
            "a transaction is started and ended through the host, not in SQL".into(),
        )),
        _ => {
            let start: Vec<_> = tokens.iter().take(2).map(|token| token.text).collect();
            Err(Rejection::Denied(format!(
                "a handler cannot run a statement that starts with `{:.60}`",
                start.join(" ")
            )))
        }
    }
}

/// Writes each placeholder with its number, and counts the parameters.
fn number(sql: &str, tokens: &[Token<'_>], dialect: Dialect) -> Result<(String, usize), String> {
    let mut written = String::with_capacity(sql.len());
    let mut copied = tokens[0].at;
    let mut count = 0;
    let mut numbered = None;
    for token in tokens {
        let is_marker = token.text == "$"
            || (dialect == Dialect::Sqlite && matches!(token.text, ":" | "@" | "#"));
        if is_marker && sql[token.end()..].starts_with(|next: char| !next.is_ascii_whitespace()) {
            let name = sql[token.at..].split([' ', ',', ')', '\n']).next().unwrap_or_default();
            return Err(format!("write a parameter as ? or ?1, not {name:.30}"));
        }
        if token.class != Class::Question {
            continue;
        }
        written.push_str(&sql[copied..token.at]);
        copied = token.end();
        let digits = &token.text[1..];
        if digits == "?" {
            if dialect == Dialect::Sqlite {
                return Err("`??` is for PostgreSQL's `?` operators, which SQLite lacks".into());
            }
            written.push('?');
            continue;
        }
        let has_number = !digits.is_empty();
        if *numbered.get_or_insert(has_number) != has_number {
            return Err("number all of the parameters, or none".into());
        }
        let number = if digits.is_empty() { count + 1 } else { digits.parse().unwrap_or(0) };
        if !(1..=MAX_PARAMETERS).contains(&number) {
            return Err(format!("parameters are numbered from 1 to {MAX_PARAMETERS}"));
        }
        count = count.max(number);
        // The spaces keep it from running into a word on either side.
        let marker = if dialect == Dialect::Sqlite { '?' } else { '$' };
        let _ = write!(written, " {marker}{number} ");
    }
    written.push_str(&sql[copied..tokens[tokens.len() - 1].end()]);
    Ok((written, count))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn parse(sql: &str) -> Result<Statement, Rejection> {
        Statement::parse(sql, Dialect::Postgres)
    }

    #[test]
    fn placeholders_are_numbered_outside_strings_and_comments() {
        let statement = parse("-- ?\nSELECT '?', \"?\", ?::int, a ?? 'b' LIMIT?; -- ?").unwrap();
        assert_eq!(statement.sql, "SELECT '?', \"?\",  $1 ::int, a ? 'b' LIMIT $2 ");
        assert_eq!((statement.parameters, parse("SELECT ?2, ?1, ?2").unwrap().parameters), (2, 2));
    }

    #[test]
    fn a_malformed_statement_is_refused_with_the_reason() {
        for (sql, reason) in [
            (" ; ", "empty"),
            ("SELECT 1; SELECT 2", "one statement"),
            ("SELECT 'a", "never closed"),
            ("SELECT ?, ?1", "all of the parameters"),
            ("SELECT ?0", "from 1"),
            ("SELECT ?99999999999999999999999", "from 1"),
            ("SELECT $1", "not $1"),
            ("/* */ commit", "through the host"),
            ("CREATE TEMP TABLE t (a int)", "`CREATE TEMP`"),
        ] {
            let (Rejection::Invalid(message) | Rejection::Denied(message)) =
                parse(sql).unwrap_err();
            assert!(message.contains(reason), "{sql}: {message}");
        }
    }

    #[test]
    fn none_of_sqlites_own_placeholders_gets_through() {
        for name in ["$a", ":a", "@a", "#a", "\u{feff}$a", "$\u{feff}a"] {
            let refusal = Statement::parse(&format!("SELECT {name}"), Dialect::Sqlite).unwrap_err();
            assert!(format!("{refusal:?}").contains("as ? or ?1"), "{name}");
        }
        assert_eq!(parse("SELECT a #>b").unwrap().parameters, 0);
    }

    #[test]
    fn a_write_is_found_behind_a_with() {
        assert!(
            parse("WITH a AS (SELECT replace(b, 'c', 'd')) SELECT 'delete'").unwrap().only_reads
        );
        assert!(!parse("WITH a AS (SELECT 1) DELETE FROM b").unwrap().only_reads);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn only_real_placeholders_count(
            parts in prop::collection::vec(r#"\?|'([?;"a-]|'')*'|"[?;'a]+"|/\*[?;' ]*\*/|--[?;']*\n|a"#, 0..12),
        ) {
            let expected = parts.iter().filter(|part| *part == "?").count();
            for dialect in [Dialect::Sqlite, Dialect::Postgres] {
                let statement = Statement::parse(&format!("SELECT {}", parts.join(" ")), dialect);
                prop_assert_eq!(statement.unwrap().parameters, expected);
            }
        }

        #[test]
        fn any_text_is_parsed_or_refused(tail in r#"([-/*'"`\[\]?$\\;:é \nEa1]){0,24}"#) {
            for dialect in [Dialect::Sqlite, Dialect::Postgres] {
                if let Ok(statement) = Statement::parse(&format!("SELECT {tail}"), dialect) {
                    prop_assert!(tokens(&statement.sql, dialect).all(|token| token.text != ";"));
                }
            }
        }
    }
}
