//! Which tables a statement names, and which column each of its parameters meets.
//!
//! SQLite has no way to ask, so this goes by the tokens of the usual forms. For a parameter in any
//! other form it gives no column.

use std::ops::Range;

use super::super::syntax::Dialect;
use super::super::syntax::lexer::{Class, Token, tokens};

/// Functions whose result is one of their arguments, unchanged.
pub(super) const PICKERS: &[&str] = &[
    "coalesce",
    "first_value",
    "ifnull",
    "lag",
    "last_value",
    "lead",
    "max",
    "min",
    "nth_value",
    "nullif",
];

const COMPARING_WORDS: &[&str] = &["between", "distinct", "in", "is", "not"];

/// What a statement does with a parameter, and with which column.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Use {
    ComparedWith(String),
    StoredIn(String),
    /// Stored in the column at this position, by an `INSERT` that lists no columns.
    StoredAt(usize),
    Unknown,
}

pub(super) struct Parameter {
    /// The parameter's number, counting from 1.
    pub(super) number: usize,
    /// Where its placeholder is in the statement.
    pub(super) place: Range<usize>,
    pub(super) usage: Use,
    /// How it is compared, if it is a whole operand.
    pub(super) test: Option<Comparison>,
}

/// The kind of comparison in which a parameter is an operand.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Comparison {
    /// `x = ?`, with the offset of the operator.
    Equal(usize),
    /// `x <> ?`, likewise.
    Unequal(usize),
    /// `x IN (?, ...)`.
    Listed,
    /// Values equal to the parameter get the same answer as greater ones, as in `x < ?` and `x >= ?`.
    FromBelow,
    /// Values equal to the parameter get the same answer as lesser ones, as in `x <= ?` and `x > ?`.
    FromAbove,
}

/// A statement's tokens, with their brackets paired. `CASE` and `END` count as brackets.
pub(super) struct PairedTokens<'a> {
    pub(super) tokens: Vec<Token<'a>>,
    /// For each token, the index of its matching bracket, or its own index if it has none.
    pub(super) pair: Vec<usize>,
    /// The tables that the statement names, in lower case. The target of an `INSERT` comes first.
    pub(super) tables: Vec<String>,
    /// The index of the bracket that opens an `INSERT`'s list of columns.
    inserted: Option<usize>,
}

/// A pair of brackets that is open, or the statement itself.
#[derive(Default)]
struct Frame {
    open: usize,
    clause: Clause,
    /// How many commas the clause has had.
    index: usize,
    /// Where the present item of the clause starts.
    item: usize,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Clause {
    #[default]
    Other,
    From,
    Set,
    Values,
    /// The values that an `INSERT` stores in one row.
    Row,
}

fn name(token: &Token<'_>) -> Option<String> {
    let is_name = matches!(token.class, Class::Word | Class::Quoted);
    is_name.then(|| token.text.trim_matches(['"', '`', '[', ']']).to_ascii_lowercase())
}

impl<'a> PairedTokens<'a> {
    pub(super) fn of(sql: &'a str) -> Self {
        let tokens: Vec<_> = tokens(sql, Dialect::Sqlite).collect();
        let mut pair = Vec::from_iter(0..tokens.len());
        let mut open: Vec<usize> = Vec::new();
        for (at, token) in tokens.iter().enumerate() {
            let is_in_case = open.last().is_some_and(|&last| tokens[last].text != "(");
            if token.text == "(" || token.is_any(&["case"]) {
                open.push(at);
            } else if (token.text == ")" || (is_in_case && token.is_any(&["end"])))
                && let Some(start) = open.pop()
            {
                pair.swap(start, at);
            }
        }
        let mut outline = Self { tokens, pair, tables: Vec::new(), inserted: None };
        outline.find_tables();
        outline
    }

    pub(super) fn is(&self, at: usize, words: &[&str]) -> bool {
        let is_it = |token: &Token<'_>| words.iter().any(|w| token.text.eq_ignore_ascii_case(w));
        self.tokens.get(at).is_some_and(is_it)
    }

    /// The items between a pair of brackets.
    pub(super) fn items(&self, open: usize) -> Vec<Range<usize>> {
        let mut items = Vec::new();
        let mut start = open + 1;
        let mut at = start;
        while at < self.pair[open] {
            if self.is(at, &[","]) {
                items.push(start..at);
                start = at + 1;
            }
            at = self.pair[at].max(at) + 1;
        }
        items.push(start..at);
        items
    }

    /// The place of the last part of a name such as `main.books.title`.
    fn last_part(&self, mut at: usize) -> usize {
        while self.is(at + 1, &["."]) {
            at += 2;
        }
        at
    }

    fn name_at(&self, at: usize) -> Option<String> {
        self.tokens.get(self.last_part(at)).and_then(name)
    }

    fn find_tables(&mut self) {
        let mut tables = Vec::new();
        let mut inserted = None;
        self.walk(|at, frames| {
            let is_listed = frames.last().is_some_and(|frame| frame.clause == Clause::From);
            if self.is(at, &["into"]) {
                tables.splice(0..0, self.name_at(at + 1));
                let next = self.last_part(at + 1) + 1;
                let next = if self.is(next, &["as"]) { next + 2 } else { next };
                inserted = self.is(next, &["("]).then_some(next);
            } else if self.is(at, &["update"]) {
                tables.extend(self.name_at(if self.is(at + 1, &["or"]) { at + 3 } else { at + 1 }));
            } else if is_listed && self.is(at, &["from", "join", ","]) {
                tables.extend(self.name_at(at + 1));
            }
        });
        self.tables = tables;
        self.inserted = inserted;
    }

    /// Visits each token, with the brackets that it is in, the outermost first.
    fn walk(&self, mut visit: impl FnMut(usize, &[Frame])) {
        let mut frames = vec![Frame::default()];
        let mut is_insert = false;
        for at in 0..self.tokens.len() {
            let is_outermost = frames.len() == 1;
            let Some(frame) = frames.last_mut() else { return };
            is_insert |= self.is(at, &["into"]);
            let stores = is_insert && is_outermost;
            let clause = match &*self.tokens[at].text.to_ascii_lowercase() {
                "from" if self.is(at.wrapping_sub(1), &["distinct"]) => None,
                "from" | "join" => Some(Clause::From),
                "set" => Some(Clause::Set),
                "values" if stores => Some(Clause::Values),
                "select" if stores => Some(Clause::Row),
                "select" | "where" | "on" | "group" | "having" | "order" | "limit"
                | "returning" => Some(Clause::Other),
                _ => None,
            };
            if let Some(clause) = clause {
                *frame = Frame { open: frame.open, clause, index: 0, item: at + 1 };
            } else if self.is(at, &[","]) {
                frame.index += 1;
                frame.item = at + 1;
            } else if self.pair[at] > at {
                let clause =
                    if frame.clause == Clause::Values { Clause::Row } else { Clause::Other };
                frames.push(Frame { open: at, clause, index: 0, item: at + 1 });
            } else if self.pair[at] < at {
                frames.pop();
            }
            visit(at, &frames);
        }
    }

    pub(super) fn parameters(&self) -> Vec<Parameter> {
        let mut parameters = Vec::new();
        let columns = self.inserted.map(|open| self.items(open));
        let mut highest = 0;
        self.walk(|at, frames| {
            let token = &self.tokens[at];
            if token.class != Class::Question {
                return;
            }
            let number = token.text[1..].parse().unwrap_or(highest + 1);
            highest = highest.max(number);
            let usage = self.comparison(at, frames).map(Use::ComparedWith);
            let usage = usage.or_else(|| self.destination(frames, columns.as_deref()));
            let usage = usage.unwrap_or(Use::Unknown);
            parameters.push(Parameter {
                number,
                place: token.at..token.end(),
                usage,
                test: self.test(at, frames),
            });
        });
        parameters
    }

    fn test(&self, at: usize, frames: &[Frame]) -> Option<Comparison> {
        let frame = frames.last()?;
        let is_operator = |at: usize| self.is(at, &["=", "<", ">", "!"]);
        let spelt = |range: Range<usize>| {
            String::from_iter(self.tokens[range].iter().map(|token| token.text))
        };
        let start = (0..at).rfind(|&before| !is_operator(before)).map_or(0, |before| before + 1);
        let end = (at + 1..).find(|&after| !is_operator(after))?;
        // Whether the token at `at` ends the operand, so that no other operator binds the parameter first.
        let is_edge = |at: usize, brackets: &[&str]| {
            let is_plain =
                |token: &Token<'_>| token.class == Class::Word && !token.is_any(&["collate"]);
            self.tokens.get(at).is_none_or(is_plain) || self.is(at, brackets)
        };
        let before = at.wrapping_sub(1);
        if start == at && end > at + 1 {
            return match &*spelt(at + 1..end) {
                ">" | "<=" if is_edge(before, &["(", ","]) => Some(Comparison::FromBelow),
                "<" | ">=" if is_edge(before, &["(", ","]) => Some(Comparison::FromAbove),
                _ => None,
            };
        }
        if !is_edge(at + 1, &[")", ",", ";"]) {
            return None;
        }
        let is_assignment = frame.clause == Clause::Set && start <= self.pair.get(frame.item)? + 1;
        match &*spelt(start..at) {
            "=" | "==" if !is_assignment => Some(Comparison::Equal(self.tokens[start].at)),
            "<>" | "!=" => Some(Comparison::Unequal(self.tokens[start].at)),
            "<" | ">=" => Some(Comparison::FromBelow),
            ">" | "<=" => Some(Comparison::FromAbove),
            _ if self.is(before, &["between"]) => Some(Comparison::FromBelow),
            _ if self.is(before, &["and"]) && self.is(at.wrapping_sub(3), &["between"]) => {
                Some(Comparison::FromAbove)
            }
            _ if frame.item == at
                && self.is(before, &["(", ","])
                && self.is(frame.open.wrapping_sub(1), &["in"]) =>
            {
                (frames.len() > 1 && !self.is(frame.open + 1, &["select", "with"]))
                    .then_some(Comparison::Listed)
            }
            _ => None,
        }
    }

    fn destination(&self, frames: &[Frame], columns: Option<&[Range<usize>]>) -> Option<Use> {
        let frame =
            frames.iter().rfind(|frame| matches!(frame.clause, Clause::Set | Clause::Row))?;
        match (frame.clause, columns) {
            (Clause::Set, _) => self.name_at(frame.item).map(Use::StoredIn),
            (_, Some(columns)) => self.name_at(columns.get(frame.index)?.start).map(Use::StoredIn),
            (_, None) => Some(Use::StoredAt(frame.index)),
        }
    }

    /// The column that the operand at `at` is compared with.
    fn comparison(&self, at: usize, frames: &[Frame]) -> Option<String> {
        let (frame, outer) = frames.split_last()?;
        let last = if self.is(at, PICKERS) { self.pair[at + 1] } else { self.pair[at] };
        if let Some(left) = self.operand_before(at) {
            let is_assignment = frame.clause == Clause::Set && left == frame.item;
            return if is_assignment { None } else { self.column_ending_at(left) };
        }
        let right = (last + 1..).find(|&next| !self.is_comparing(next))?;
        if right > last + 1 {
            return self.column_starting_at(right);
        }
        if outer.is_empty() || !self.is(last + 1, &[",", ")"]) {
            return None;
        }
        // It is a whole item of a function's arguments, of a list, or of a row.
        if self.is(frame.open.wrapping_sub(1), PICKERS) {
            return self.comparison(frame.open - 1, outer);
        }
        let left = self.operand_before(frame.open)?;
        if self.is(left, &[")"]) && !self.is(frame.open - 1, &["in"]) {
            return self.column_starting_at(self.items(self.pair[left]).get(frame.index)?.start);
        }
        self.column_ending_at(left)
    }

    fn is_comparing(&self, at: usize) -> bool {
        self.is(at, &["=", "<", ">", "!"])
            || self.is(at, COMPARING_WORDS)
            || (self.is(at, &["from"]) && self.is(at.wrapping_sub(1), &["distinct"]))
    }

    /// The last token of what comes before the comparing operator that ends before `at`.
    fn operand_before(&self, at: usize) -> Option<usize> {
        let is_upper_bound =
            self.is(at.wrapping_sub(1), &["and"]) && self.is(at.wrapping_sub(3), &["between"]);
        let at = if is_upper_bound { at - 2 } else { at };
        let left = (0..at).rfind(|&before| !self.is_comparing(before))?;
        (left + 1 < at && !self.is(left, &["select"])).then_some(left)
    }

    fn column_ending_at(&self, last: usize) -> Option<String> {
        match self.pair[last] {
            first if first == last => self.name_at(last),
            open => self.column_starting_at(open.checked_sub(1).filter(|&f| self.is(f, PICKERS))?),
        }
    }

    fn column_starting_at(&self, mut first: usize) -> Option<String> {
        while self.is(first, PICKERS) && self.is(first + 1, &["("]) {
            first += 2;
        }
        let is_call = self.is(first + 1, &["("]);
        if is_call { None } else { self.name_at(first) }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// `=a` is compared with `a`, `>a` is stored in it, and `-` is unknown.
    fn uses(sql: &str) -> String {
        let brief = |parameter: Parameter| match parameter.usage {
            Use::ComparedWith(column) => format!("={column}"),
            Use::StoredIn(column) => format!(">{column}"),
            Use::StoredAt(index) => format!(">{index}"),
            Use::Unknown => "-".into(),
        };
        Vec::from_iter(PairedTokens::of(sql).parameters().into_iter().map(brief)).join(" ")
    }

    #[test]
    fn each_usual_form_gives_its_column() {
        for (sql, expected) in [
            ("SELECT ? FROM t WHERE t.A = ? AND ? <= t.\"b\" AND c IS NOT ?", "- =a =b =c"),
            ("SELECT 1 WHERE a NOT BETWEEN ? AND ? AND b IN (?, ?)", "=a =a =b =b"),
            ("SELECT 1 WHERE (a, t.b) < (?, ?) AND c IS DISTINCT FROM ?", "=a =b =c"),
            ("SELECT 1 HAVING max(a) > ? AND b = coalesce(?, c)", "=a =b"),
            ("SELECT 1 WHERE date(a) = ? AND a = date(?) AND a LIKE ?", "- - -"),
            ("INSERT INTO t (a, b) VALUES (?, ?), (1, coalesce(?, 2))", ">a >b >b"),
            (
                "INSERT INTO t SELECT ?, ? WHERE a = ? ON CONFLICT DO UPDATE SET b = ?",
                ">0 >1 =a >b",
            ),
            ("UPDATE t SET a = ?, b = CASE WHEN c < ? THEN ? END WHERE a = ?", ">a =c >b =a"),
            ("UPDATE t SET a = coalesce(?, a)", ">a"),
        ] {
            assert_eq!(uses(sql), expected, "{sql}");
        }
    }

    #[test]
    fn tables_are_found_wherever_they_are_named() {
        let sql =
            "WITH w AS (SELECT x, y FROM a) INSERT INTO main.T SELECT 1 FROM b x, c JOIN d ON 1";
        assert_eq!(PairedTokens::of(sql).tables, ["t", "a", "b", "c", "d"]);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_tokens_give_every_parameter(
            sql in r"((\?|\(|\)|,|=|\.|a|max|in|and|between|set|into|values|case|end|from|update) ){0,14}",
        ) {
            prop_assert_eq!(PairedTokens::of(&sql).parameters().len(), sql.matches('?').count());
        }
    }
}
