//! Cuts a file of SQL into its statements.

use super::lexer::{Token, tokens};
use crate::database::Dialect;

/// One statement of a script, without its semicolon.
#[derive(Debug, PartialEq)]
pub(crate) struct Piece<'a> {
    pub(crate) sql: &'a str,
    /// Where it starts in the script.
    pub(crate) at: usize,
    /// False only for a last statement that no semicolon ends.
    pub(crate) is_ended: bool,
    /// Whether it starts or ends a transaction.
    pub(crate) is_boundary: bool,
}

pub(crate) fn split(script: &str, dialect: Dialect) -> Vec<Piece<'_>> {
    let mut pieces = Vec::new();
    let mut statement: Vec<Token<'_>> = Vec::new();
    let mut finish = |statement: &mut Vec<Token<'_>>, is_ended| {
        if let (Some(first), Some(last)) = (statement.first(), statement.last()) {
            let is_boundary = first.is_any(&["begin", "start", "commit", "end", "abort"])
                || (first.is_any(&["rollback"]) && !statement.iter().any(|t| t.is_any(&["to"])));
            let sql = &script[first.at..last.end()];
            pieces.push(Piece { sql, at: first.at, is_ended, is_boundary });
        }
        statement.clear();
    };
    let (mut depth, mut in_body) = (0_usize, false);
    for token in tokens(script, dialect) {
        match token.text {
            "(" => depth += 1,
            ")" => depth = depth.saturating_sub(1),
            ";" if depth == 0 && (!in_body || closes_body(&statement)) => {
                finish(&mut statement, true);
                in_body = false;
                continue;
            }
            _ => in_body |= opens_body(&statement, &token, dialect),
        }
        statement.push(token);
    }
    finish(&mut statement, false);
    pieces
}

/// A trigger in SQLite, and a function in PostgreSQL, can have statements inside it.
fn opens_body(before: &[Token<'_>], token: &Token<'_>, dialect: Dialect) -> bool {
    before.first().is_some_and(|first| first.is_any(&["create"]))
        && match dialect {
            Dialect::Sqlite => before.len() <= 2 && token.is_any(&["trigger"]),
            Dialect::Postgres => {
                token.is_any(&["atomic"]) && before[before.len() - 1].is_any(&["begin"])
            }
        }
}

/// The `END` of a `CASE` never comes straight after a semicolon.
fn closes_body(statement: &[Token<'_>]) -> bool {
    matches!(statement, [.., before, last]
        if last.is_any(&["end"]) && (before.text == ";" || before.is_any(&["atomic"])))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const SQLITE: &[&str] = &[
        "SELECT ';' /* ; */, [;]",
        "CREATE TRIGGER t AFTER INSERT ON a BEGIN SELECT CASE WHEN 1 THEN 2 END; SELECT 3; END",
        "CREATE TABLE a (trigger TEXT, \"end\" TEXT)",
    ];
    const POSTGRES: &[&str] = &[
        "DO $$ BEGIN PERFORM 1; END; $$",
        "CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT 1; END",
        "CREATE RULE r AS ON INSERT TO a DO (SELECT 1; SELECT 2)",
        "CREATE TRIGGER t AFTER INSERT ON a EXECUTE FUNCTION f()",
    ];

    #[test]
    fn only_a_whole_transactions_start_or_end_is_a_boundary() {
        let pieces = split("BEGIN; SAVEPOINT a; ROLLBACK TO a; rollback; END", Dialect::Sqlite);
        let boundaries: Vec<_> = pieces.iter().map(|piece| piece.is_boundary).collect();
        assert_eq!(boundaries, [true, false, false, true, true]);
        assert!(pieces[3].is_ended && !pieces[4].is_ended);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn joined_statements_come_apart_again(
            picks in prop::collection::vec(0..12_usize, 0..6),
            gap in r"; ?(;|\n|-- ;\n)*",
        ) {
            for (dialect, all) in [(Dialect::Sqlite, SQLITE), (Dialect::Postgres, POSTGRES)] {
                let statements: Vec<_> = picks.iter().map(|pick| all[pick % all.len()]).collect();
                let script = statements.join(&gap);
                let found: Vec<_> = split(&script, dialect).iter().map(|piece| piece.sql).collect();
                prop_assert_eq!(found, statements);
            }
        }
    }
}
