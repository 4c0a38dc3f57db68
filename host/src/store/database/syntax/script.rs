//! Cuts a file of SQL into its statements, as `psql` and `sqlite3` do.

use std::borrow::Cow;

use super::Dialect;
use super::lexer::{Class, Token, next_token};

/// One part of a script.
#[derive(Debug, PartialEq)]
pub(crate) struct Piece<'a> {
    /// The piece's text. For a statement, this excludes the semicolon.
    pub(crate) text: &'a str,
    /// Where it starts in the script.
    pub(crate) at: usize,
    /// False only for a final statement that has no terminator.
    pub(crate) is_ended: bool,
    pub(crate) role: Role<'a>,
}

/// What kind of piece it is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role<'a> {
    Statement,
    Begin,
    Commit,
    /// Any other end of a transaction, such as `ROLLBACK`.
    OtherEnd,
    /// `COPY ... FROM STDIN`, with the lines that follow it.
    Copy(&'a str),
    /// What only `psql` or `sqlite3` could do, and why.
    Unsupported(&'static str),
    /// A comment. One inside a statement comes before that statement in the list.
    Comment {
        is_inside: bool,
    },
}

/// Commands of the two shells that dumps and scripts have, and that change nothing in a database.
const HARMLESS_COMMANDS: &[&str] = &[
    r"\echo",
    r"\restrict",
    r"\set ON_ERROR_STOP",
    r"\unrestrict",
    ".bail",
    ".dbconfig defensive",
    ".print",
];

pub(crate) fn split(script: &str, dialect: Dialect) -> Vec<Piece<'_>> {
    let mut pieces = Vec::new();
    let mut statement = PartialStatement::default();
    let mut at = 0;
    while let Some(token) = next_token(script, at, dialect) {
        at = token.end();
        let whole = |text, role| Piece { text, at: token.at, is_ended: true, role };
        let is_inside = !statement.tokens.is_empty();
        match (token.class, token.text, dialect) {
            (Class::Comment, text, _) => pieces.push(whole(text, Role::Comment { is_inside })),
            // Files that were joined have the byte-order mark of each.
            (Class::Word, text, _) if !is_inside && text.starts_with('\u{feff}') => {
                at = token.at + '\u{feff}'.len_utf8();
            }
            (_, "\\", Dialect::Postgres) | (_, ".", Dialect::Sqlite) if !is_inside => {
                let line = script[token.at..].lines().next().unwrap_or_default();
                at = token.at + line.len();
                // In psql, another `\` on the line starts another command, or more SQL.
                let is_alone = !line[1..].contains('\\');
                let is_harmless = HARMLESS_COMMANDS.iter().any(|command| line.starts_with(command));
                if !(is_alone && is_harmless) {
                    let reason = "this is a command of psql or sqlite3, and not SQL; remove it";
                    pieces.push(whole(line, Role::Unsupported(reason)));
                }
            }
            (_, ";", _) if statement.may_end() => {
                let Some(mut piece) = statement.finish(script, true) else { continue };
                if let Role::Copy(_) = piece.role {
                    at += take_rows(&script[at..], &mut piece);
                }
                pieces.push(piece);
            }
            _ => statement.push(token, dialect),
        }
    }
    pieces.extend(statement.finish(script, false));
    pieces
}

/// The statement that is being read.
#[derive(Default)]
struct PartialStatement<'a> {
    /// The statement's tokens that are outside parentheses.
    tokens: Vec<Token<'a>>,
    end: usize,
    depth: usize,
    /// A trigger in SQLite, and a function in PostgreSQL, can have statements inside it.
    has_body: bool,
}

impl<'a> PartialStatement<'a> {
    fn push(&mut self, token: Token<'a>, dialect: Dialect) {
        self.end = token.end();
        if self.depth == 0 {
            self.has_body |= self.opens_body(&token, dialect);
            self.tokens.push(token);
        }
        match token.text {
            "(" => self.depth += 1,
            ")" => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
    }

    fn opens_body(&self, token: &Token<'_>, dialect: Dialect) -> bool {
        let before = &self.tokens;
        before.first().is_some_and(|first| first.is_any(&["create"]))
            && match dialect {
                Dialect::Sqlite => before.len() <= 2 && token.is_any(&["trigger"]),
                Dialect::Postgres => {
                    token.is_any(&["atomic"]) && before[before.len() - 1].is_any(&["begin"])
                }
            }
    }

    fn may_end(&self) -> bool {
        // The `END` of a `CASE` never comes straight after a semicolon.
        let has_closed_body = matches!(&self.tokens[..], [.., before, last]
            if last.is_any(&["end"]) && (before.text == ";" || before.is_any(&["atomic"])));
        self.depth == 0 && (!self.has_body || has_closed_body)
    }

    fn finish(&mut self, script: &'a str, is_ended: bool) -> Option<Piece<'a>> {
        let Self { tokens, end, .. } = std::mem::take(self);
        let at = tokens.first()?.at;
        Some(Piece { text: &script[at..end], at, is_ended, role: role(&tokens) })
    }
}

fn role(tokens: &[Token<'_>]) -> Role<'static> {
    let starts = |words: &[&str]| tokens[0].is_any(words);
    let has = |first: &str, second: &str| {
        tokens.windows(2).any(|pair| pair[0].is_any(&[first]) && pair[1].is_any(&[second]))
    };
    if starts(&["begin", "start"]) {
        Role::Begin
    } else if starts(&["commit", "end"]) && !has("and", "chain") && !has("commit", "prepared") {
        Role::Commit
    } else if starts(&["commit", "end", "abort"])
        || (starts(&["rollback"]) && !tokens.iter().any(|token| token.is_any(&["to"])))
        || (starts(&["prepare"]) && has("prepare", "transaction"))
    {
        Role::OtherEnd
    } else if starts(&["copy"]) && has("from", "stdin") {
        Role::Copy("")
    } else if starts(&["copy"]) && has("to", "stdout") {
        Role::Unsupported("`COPY ... TO STDOUT` needs psql; use SELECT")
    } else {
        Role::Statement
    }
}

/// Gives a `COPY` its rows, which end at a line of `\.`. Returns how much of `rest` it has taken.
fn take_rows<'a>(rest: &'a str, copy: &mut Piece<'a>) -> usize {
    let mut lines = rest.split_inclusive('\n');
    let same_line = lines.next().unwrap_or_default();
    let mut end = same_line.len();
    for line in lines {
        if line.trim_end_matches(['\r', '\n']) == r"\." {
            let is_alone = same_line.trim().is_empty() || same_line.trim().starts_with("--");
            copy.role = if is_alone {
                Role::Copy(&rest[same_line.len()..end])
            } else {
                Role::Unsupported("nothing may follow `COPY ... FROM STDIN;` on its line")
            };
            return end + line.len();
        }
        end += line.len();
    }
    copy.role =
        Role::Unsupported(r"its rows do not end with a line of `\.`; is the file cut short?");
    copy.is_ended = false;
    rest.len()
}

/// How an editor has ended a script's lines.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum LineEnds {
    Lf,
    CrLf,
    Cr,
}

impl LineEnds {
    /// Detects the line ends from the first line break outside quotes, since one inside quotes may be data.
    pub(crate) fn of(script: &str, dialect: Dialect) -> Option<Self> {
        let mut at = 0;
        loop {
            let token = next_token(script, at, dialect);
            let unquoted_end = token.map_or(script.len(), |token| match token.class {
                Class::String | Class::Quoted | Class::Unclosed => token.at,
                _ => token.end(),
            });
            if let Some(offset) = script[at..unquoted_end].find(['\r', '\n']) {
                return Some(match script.as_bytes()[at + offset..] {
                    [b'\r', b'\n', ..] => Self::CrLf,
                    [b'\r', ..] => Self::Cr,
                    _ => Self::Lf,
                });
            }
            at = token?.end();
        }
    }

    /// Makes each line end in `\n`. Any other `\r` is data, and stays.
    pub(crate) fn unify(self, script: &str, dialect: Dialect) -> Cow<'_, str> {
        match (self, dialect) {
            (Self::Lf, Dialect::Postgres) => script.into(),
            // `sqlite3` drops the `\r` at the end of any line.
            (Self::Lf, Dialect::Sqlite) | (Self::CrLf, _) => script.replace("\r\n", "\n").into(),
            (Self::Cr, _) => script.replace("\r\n", "\n").replace('\r', "\n").into(),
        }
    }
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

    fn roles(script: &str) -> Vec<Role<'_>> {
        split(script, Dialect::Postgres).iter().map(|piece| piece.role).collect()
    }

    #[test]
    fn only_a_whole_transactions_start_or_end_is_a_boundary() {
        use Role::*;
        let script =
            "BEGIN; ROLLBACK TO a; rollback; COMMIT AND CHAIN; PREPARE TRANSACTION 'a'; END";
        assert_eq!(roles(script), [Begin, Statement, OtherEnd, OtherEnd, OtherEnd, Commit]);
    }

    #[test]
    fn the_rows_of_a_copy_are_not_sql() {
        let script = "\\restrict a\nCOPY t (a) FROM stdin;\n'; -- \\N\n\\.\n\u{feff}SELECT 1;";
        assert_eq!(roles(script), [Role::Copy("'; -- \\N\n"), Role::Statement]);
        for script in ["COPY t FROM stdin;\n1\n", "COPY t FROM stdin; SELECT 1;\n\\.", "\\c other"]
        {
            assert!(matches!(roles(script)[..], [Role::Unsupported(_)]), "{script}");
        }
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
                let pieces = split(&script, dialect).into_iter();
                let found = pieces.filter(|piece| piece.role == Role::Statement);
                prop_assert_eq!(Vec::from_iter(found.map(|piece| piece.text)), statements);
            }
        }

        #[test]
        fn every_piece_is_where_it_says(script in r#"(COPY t FROM stdin|\\\.|\x{feff}|[-/*'"();.\\é \r\na]){0,20}"#) {
            for dialect in [Dialect::Sqlite, Dialect::Postgres] {
                for piece in split(&script, dialect) {
                    prop_assert!(script[piece.at..].starts_with(piece.text));
                }
            }
        }

        #[test]
        fn a_string_keeps_its_carriage_returns_in_a_file_with_none(text in "[a\r\n]{0,6}", end in ";?\n?") {
            let script = format!("SELECT '{text}'{end}");
            let ends = LineEnds::of(&script, Dialect::Postgres).unwrap_or(LineEnds::Lf);
            prop_assert_eq!(ends.unify(&script, Dialect::Postgres), &*script);
        }
    }
}
