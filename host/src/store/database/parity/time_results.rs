//! Tells which of a statement's computed columns are times, as `max(created_at)` is.
//!
//! SQLite gives a type only for a column that is selected as it is, though it follows that through
//! aliases and subqueries. So it is asked about a statement in which `max(created_at)` has become
//! `(created_at)`. That statement is compiled and never run.

use rusqlite::{Connection, ErrorCode, OptionalExtension};

use super::super::syntax::lexer::{Class, Token};
use super::time;
use super::usage::{PICKERS, PairedTokens};

const VIEW: &str = "SELECT sql FROM sqlite_schema WHERE type = 'view' AND name = ? COLLATE NOCASE";

/// Returns whether each of the statement's columns is a time, or an empty list if that cannot be told.
pub(crate) fn find(connection: &Connection, sql: &str) -> rusqlite::Result<Vec<bool>> {
    let outline = PairedTokens::of(sql);
    let mut probe = without_choices(sql, &outline).concat();
    let mut views = Vec::new();
    for table in &outline.tables {
        let definition = connection.prepare_cached(VIEW)?.query_row([table], |row| row.get(0));
        views.extend(definition.optional()?.and_then(|sql: String| as_common_table(&sql)));
    }
    views.sort();
    views.dedup();
    if !views.is_empty() {
        probe = format!("WITH {} SELECT * FROM ({probe})", views.join(", "));
    }
    match connection.prepare(&probe) {
        Ok(statement) => {
            Ok(statement.columns().map(|c| c.decl_type().is_some_and(time::is_declared)).collect())
        }
        Err(error) if error.sqlite_error_code() == Some(ErrorCode::OperationInterrupted) => {
            Err(error)
        }
        Err(_) => Ok(Vec::new()),
    }
}

/// Turns `CREATE VIEW v AS SELECT ...` into `v AS (SELECT ...)`, which hides the view.
fn as_common_table(definition: &str) -> Option<String> {
    let outline = PairedTokens::of(definition);
    let words = without_choices(definition, &outline);
    let start = 1 + (0..words.len()).find(|&at| outline.is(at, &["as"]))?;
    Some(format!("{} ({})", words.get(2..start)?.concat(), words[start..].concat()))
}

/// Each token and the space after it, with each expression that picks one of several values replaced
/// by the first of them.
fn without_choices<'a>(sql: &'a str, outline: &PairedTokens<'_>) -> Vec<&'a str> {
    let tokens = &outline.tokens;
    let ends = tokens.iter().skip(1).map(|next| next.at).chain(tokens.last().map(Token::end));
    let mut words: Vec<_> =
        tokens.iter().zip(ends).map(|(token, end)| &sql[token.at..end]).collect();
    let says_nothing = |at: usize| {
        outline.is(at, &["null"])
            || outline.tokens.get(at).is_none_or(|t| t.class == Class::Question)
    };
    for at in 0..words.len() {
        let is_call = outline.is(at + 1, &["("]);
        let (open, choices) = if outline.is(at, &["case"]) {
            (at, branches(outline, at))
        } else if is_call && outline.is(at, PICKERS) {
            (at + 1, outline.items(at + 1))
        } else if is_call && outline.is(at, &["iif", "if"]) {
            (at + 1, outline.items(at + 1).split_off(1))
        } else {
            continue;
        };
        let chosen = choices.into_iter().find(|choice| !says_nothing(choice.start));
        let close = outline.pair[open];
        let Some(chosen) = chosen else { continue };
        // Skip an expression that is never closed, or that was erased as part of an outer one.
        if close <= open || words[at].is_empty() {
            continue;
        }
        let mut end = close + 1;
        while outline.is(end, &["filter", "over"]) && end + 1 < words.len() {
            end = outline.pair[end + 1].max(end + 1) + 1;
        }
        let start = chosen.start + usize::from(outline.is(chosen.start, &["distinct"]));
        words[at..start].fill("");
        words[chosen.end..end].fill("");
        words[at] = "(";
        words[close] = ")";
    }
    words
}

/// What follows each `THEN` and the `ELSE` of a `CASE`.
fn branches(outline: &PairedTokens<'_>, case: usize) -> Vec<std::ops::Range<usize>> {
    let mut branches = Vec::new();
    let mut start = None;
    let mut at = case + 1;
    while at <= outline.pair[case] {
        let ends_branch = at == outline.pair[case] || outline.is(at, &["when", "else"]);
        if ends_branch && let Some(start) = start.take() {
            branches.push(start..at);
        }
        if outline.is(at, &["then", "else"]) {
            start = Some(at + 1);
        }
        at = outline.pair[at].max(at) + 1;
    }
    branches
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn an_expression_is_a_time_if_it_picks_one() {
        let connection = Connection::open_in_memory().unwrap();
        let schema = "CREATE TABLE t (at TIMESTAMPTZ, note TEXT);
            CREATE VIEW latest (a, b) AS SELECT max(at), max(note) FROM t";
        connection.execute_batch(schema).unwrap();
        for sql in [
            "SELECT max(at), max(note) FROM t",
            "SELECT min(DISTINCT at) FILTER (WHERE 1), datetime(max(at)) FROM t",
            "SELECT coalesce(?1, max(at)), max(at) || '' FROM t",
            "SELECT lag(at, 1) OVER (ORDER BY at), lead(note) OVER w FROM t WINDOW w AS ()",
            "SELECT CASE WHEN 1 THEN NULL ELSE at END, iif(at, note, at) FROM t",
            "WITH a AS (SELECT max(at) AS m FROM t) SELECT m, (SELECT max(note) FROM t) FROM a",
            "SELECT * FROM latest",
        ] {
            assert_eq!(find(&connection, sql).unwrap(), [true, false], "{sql}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_tokens_keep_their_count(
            sql in r"((\(|\)|,|a|max|iif|distinct|over|case|then|else|end) ){0,14}",
        ) {
            prop_assert_eq!(without_choices(&sql, &PairedTokens::of(&sql)).len(), sql.matches(' ').count());
        }
    }
}
