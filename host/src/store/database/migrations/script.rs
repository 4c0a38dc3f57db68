//! A file of SQL, which is run one statement at a time so that an error can name its line.

use std::ops::Range;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::MigrationError;
use crate::Error;
use crate::notation::text;
use crate::store::database::driver::Lease;
use crate::store::database::syntax::halves::{self, Purpose, Refusal};
use crate::store::database::syntax::lexer::{Token, tokens};
use crate::store::database::syntax::{self, LineEnds, Role};
use crate::store::database::{Dialect, Fault, Kind};
use crate::system::blocking;

const MAX_BYTES: u64 = 64 << 20;

/// A file that has been read and checked.
pub(super) struct Script {
    path: PathBuf,
    text: String,
    /// A checksum that ignores the kind of line ends and trailing whitespace.
    pub(super) checksum: String,
    steps: Vec<Step>,
    /// The steps of its `down` half, if it has one.
    undoing: Option<Vec<Step>>,
}

/// A statement, by its place in the file.
struct Step {
    sql: Range<usize>,
    action: Action,
}

enum Action {
    Run,
    Copy {
        rows: String,
    },
    /// The statement is the file's own `BEGIN` or `COMMIT`, and this SQL runs in its place.
    Replace(&'static str),
}

/// A file's checksum, whether or not Wrack could run it.
pub(super) async fn checksum(path: &Path) -> Result<String, Error> {
    let path = path.to_owned();
    blocking::run(move || read(&path).map(|text| checksum_of(&text))).await
}

fn checksum_of(text: &str) -> String {
    let text = text::with_plain_line_ends(text);
    let lines = text.trim_end().lines().map(str::trim_end);
    let sum = lines.fold(Sha256::new(), |sum, line| sum.chain_update(line).chain_update("\n"));
    format!("{:x}", sum.finalize())
}

fn read(path: &Path) -> Result<String, Error> {
    text::read_verbatim(path, MAX_BYTES).map_err(|error| match error {
        Error::Manifest { path, line, problem } => {
            Error::Script { path, line: Some(line), problem }
        }
        other => other,
    })
}

/// Whether a statement's effect ends with its transaction, as with `SET LOCAL` and `ON COMMIT`.
fn ends_at_commit(sql: &str) -> bool {
    fn starts_with(words: &[Token<'_>], first: &str, second: &str) -> bool {
        matches!(words, [a, b, ..] if a.is_any(&[first]) && b.is_any(&[second]))
    }
    let words = Vec::from_iter(tokens(sql, Dialect::Postgres));
    starts_with(&words, "set", "local")
        || words.windows(2).any(|pair| starts_with(pair, "on", "commit"))
}

impl Script {
    pub(super) async fn read(
        path: &Path,
        dialect: Dialect,
        purpose: Purpose,
    ) -> Result<Self, Error> {
        let path = path.to_owned();
        blocking::run(move || {
            let saved = read(&path)?;
            let ends = LineEnds::of(&saved, dialect).unwrap_or(LineEnds::Lf);
            let mut script = Self {
                path,
                text: ends.unify(&saved, dialect).into(),
                checksum: checksum_of(&saved),
                steps: Vec::new(),
                undoing: None,
            };
            script
                .plan(dialect, purpose)
                .map_err(|(at, problem)| script.error(Some(at), problem))?;
            Ok(script)
        })
        .await
    }

    fn plan(&mut self, dialect: Dialect, purpose: Purpose) -> Result<(), Refusal> {
        let halves = halves::find(&self.text, dialect, purpose)?;
        self.steps = self.steps_of(&halves.up, dialect)?;
        if !halves.down.is_empty() {
            self.undoing = Some(self.steps_of(&halves.down, dialect)?);
        }
        let undoing = if purpose == Purpose::Undoing { self.undoing.take() } else { None };
        match (purpose, undoing, halves.down.first()) {
            (_, Some(undoing), _) if self.steps.is_empty() => self.steps = undoing,
            (Purpose::Undoing, _, Some(down)) => {
                return Err((down.start, "a `down` file cannot have two halves".into()));
            }
            (Purpose::Seeds, _, Some(down)) if self.has_undoing() => {
                return Err((
                    down.start,
                    "seeds have no `down` half; remove it, or reword this comment".into(),
                ));
            }
            _ => {}
        }
        Ok(())
    }

    /// Turns parts of the file into steps. The whole file runs as one transaction, so its own pairs of
    /// `BEGIN` and `COMMIT` are not sent. On PostgreSQL, a `COMMIT` checks the deferred constraints
    /// instead.
    fn steps_of(&self, parts: &[Range<usize>], dialect: Dialect) -> Result<Vec<Step>, Refusal> {
        let mut steps = Vec::new();
        let mut begun_at = None;
        let commit_stand_in = self.commit_stand_in();
        let mut outlived = None;
        for part in parts {
            for piece in syntax::split(&self.text[part.clone()], dialect) {
                let at = part.start + piece.at;
                let sql = at..at + piece.text.len();
                match (piece.role, begun_at) {
                    (Role::Comment { .. }, _) => {}
                    _ if let Some(local) = outlived => {
                        let problem = "this would last past its COMMIT, since the whole file is one \
                                       transaction; put what follows in a file of its own";
                        return Err((local, problem.into()));
                    }
                    (Role::Statement, _) => steps.push(Step { sql, action: Action::Run }),
                    (Role::Copy(rows), _) => {
                        steps.push(Step { sql, action: Action::Copy { rows: rows.into() } })
                    }
                    (Role::Unsupported(reason), _) => return Err((at, reason.into())),
                    (Role::Begin, None) => begun_at = Some(at),
                    (Role::Commit, Some(begun)) => {
                        begun_at = None;
                        let pair = steps.iter().rev().take_while(|step| step.sql.start > begun);
                        let mut local = pair
                            .map(|step| step.sql.clone())
                            .filter(|sql| ends_at_commit(&self.text[sql.clone()]));
                        outlived = local.next().map(|sql| sql.start);
                        if dialect == Dialect::Postgres {
                            steps.push(Step { sql, action: Action::Replace(commit_stand_in) });
                        }
                    }
                    (Role::Begin | Role::Commit | Role::OtherEnd, _) => {
                        let problem = "the file runs in a transaction already, and may have \
                                       only pairs of BEGIN and COMMIT";
                        return Err((at, problem.into()));
                    }
                }
            }
        }
        match begun_at {
            Some(at) => Err((at, "this BEGIN has no COMMIT; is the file cut short?".into())),
            None => Ok(steps),
        }
    }

    /// Whether the file has a `down` half with statements in it.
    pub(super) fn has_undoing(&self) -> bool {
        self.undoing.as_ref().is_some_and(|steps| !steps.is_empty())
    }

    /// Returns the `down` half as a script of its own.
    pub(super) fn into_undoing(mut self) -> Option<Self> {
        self.steps = self.undoing.take()?;
        Some(self)
    }

    /// Whether the script adds rows to a table of this name.
    pub(super) fn fills(&self, table: &str) -> bool {
        self.steps.iter().any(|step| {
            let start =
                Vec::from_iter(tokens(&self.text[step.sql.clone()], Dialect::Postgres).take(5));
            start.first().is_some_and(|verb| verb.is_any(&["insert", "copy"]))
                && start.iter().any(|name| name.text.trim_matches('"') == table)
        })
    }

    /// What to run on PostgreSQL where the script would commit.
    pub(super) fn commit_stand_in(&self) -> &'static str {
        super::constraints::check_deferred(&self.text)
    }

    /// Whether it names the function that moves a sequence to any value.
    pub(super) fn may_set_sequences(&self) -> bool {
        self.text.to_ascii_lowercase().contains("setval")
    }

    /// Whether the script may draw numbers from a sequence, or set one.
    pub(super) fn may_use_sequences(&self) -> bool {
        let words =
            ["insert", "copy", "update", "merge", "nextval", "setval", "select", "do", "call"];
        let statements = self.steps.iter().map(|step| &self.text[step.sql.clone()]);
        statements.flat_map(|sql| tokens(sql, Dialect::Postgres)).any(|token| token.is_any(&words))
    }

    /// Whether the script starts by turning foreign keys off, as a dump from `sqlite3` does.
    pub(super) fn turns_foreign_keys_off(&self) -> bool {
        let statements = self.steps.iter().map(|step| &self.text[step.sql.clone()]);
        let is_pragma = |sql: &&str| sql.get(..6).is_some_and(|s| s.eq_ignore_ascii_case("pragma"));
        statements.take_while(is_pragma).any(|sql| {
            let plain = sql.to_ascii_lowercase().replace(char::is_whitespace, "");
            matches!(plain.strip_prefix("pragmaforeign_keys="), Some("off" | "0" | "false" | "no"))
        })
    }

    /// Runs the script inside the transaction that `lease` has open.
    pub(super) async fn run(&self, lease: &mut dyn Lease) -> Result<(), MigrationError> {
        for Step { sql, action } in &self.steps {
            let statement = self.text[sql.clone()].to_owned();
            let outcome = match action {
                Action::Run => lease.run(statement).await,
                Action::Copy { rows } => lease.copy(statement, rows.clone()).await,
                Action::Replace(other) => lease.run((*other).into()).await,
            };
            outcome.map_err(|fault| self.migration_error(Some(sql.start), fault))?;
        }
        Ok(())
    }

    pub(super) fn migration_error(&self, at: Option<usize>, fault: Fault) -> MigrationError {
        match fault.kind {
            Kind::Unavailable => MigrationError::Unreachable(fault),
            Kind::Contention => MigrationError::Blocked(self.error(at, fault.message)),
            _ if fault.is_uncommitted_enum() => {
                MigrationError::NeedsCommit(self.error(at, fault.message))
            }
            _ => self.error(at, fault.message).into(),
        }
    }

    pub(super) fn error(&self, at: Option<usize>, problem: String) -> Error {
        let line = at.map(|at| 1 + self.text[..at].matches('\n').count());
        Error::Script { path: self.path.clone(), line, problem }
    }
}
