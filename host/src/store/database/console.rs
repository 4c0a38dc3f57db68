//! A connection for a person to type SQL into.

use std::fmt;

use super::driver::Lease;
use super::syntax::{self, LineEnds, Role};
use super::{Backend, Borrower, Database, Dialect, Printout};
use crate::Error;
use crate::notation::text::Decoder;

/// The most bytes that are buffered for one unfinished statement, including the rows of a `COPY`.
const MAX_PENDING: usize = 1 << 30;

/// One connection, with none of a handler's restrictions. See [`Database::console`].
pub struct Console {
    database: Database,
    dialect: Dialect,
    lease: Box<dyn Lease>,
    decoder: Decoder,
    line_ends: Option<LineEnds>,
    /// Complete lines that are not yet part of a finished statement.
    pending: String,
    /// The incomplete line that follows `pending`.
    last_line: String,
}

/// A statement that has been typed to its end.
#[derive(Debug)]
pub struct Typed(Input);

#[derive(Debug)]
enum Input {
    Sql(String),
    Copy { sql: String, rows: String },
    Unsupported(String),
}

impl Database {
    /// Connects, to run any SQL.
    #[doc(hidden)]
    pub async fn console(&self) -> Result<Console, Error> {
        let backend = Backend::new(self, None)?;
        let lease = backend.driver.lease(&Borrower::operator(), false).await;
        Ok(Console {
            database: self.clone(),
            dialect: backend.dialect(),
            lease: lease.map_err(|fault| self.error(fault))?,
            decoder: Decoder::default(),
            line_ends: None,
            pending: String::new(),
            last_line: String::new(),
        })
    }
}

impl Console {
    /// Takes more input, and returns the statements that it completes. The `last` input completes
    /// whatever is left.
    ///
    /// Each call parses an unfinished statement again from its start, so pass all the input that is
    /// available at once.
    pub fn feed(&mut self, bytes: &[u8], last: bool) -> Result<Vec<Typed>, Error> {
        if !self.decoder.decode(bytes, last, &mut self.last_line) {
            return Err(self.database.error("the input is not valid text; save it as UTF-8"));
        }
        if self.pending.len() + self.last_line.len() > MAX_PENDING {
            return Err(self.database.error("a statement is over 1 GiB"));
        }
        let whole_lines_end = self.last_line.rfind('\n').map_or(0, |at| at + 1);
        let end = if last { self.last_line.len() } else { whole_lines_end };
        let lines: String = self.last_line.drain(..end).collect();
        match self.line_ends {
            Some(ends) => self.pending.push_str(&ends.unify(&lines, self.dialect)),
            None => {
                self.pending.push_str(&lines);
                self.line_ends = LineEnds::of(&self.pending, self.dialect);
                let ends = self.line_ends.or(last.then_some(LineEnds::Lf));
                if let Some(ends) = ends {
                    self.pending = ends.unify(&self.pending, self.dialect).into();
                }
            }
        }

        let mut pieces = syntax::split(&self.pending, self.dialect);
        let unfinished = pieces.pop_if(|piece| !piece.is_ended && !last);
        let used = unfinished.map_or(self.pending.len(), |piece| piece.at);
        let inputs = pieces.into_iter().filter_map(|piece| match piece.role {
            Role::Comment { .. } => None,
            Role::Copy(rows) => Some(Input::Copy { sql: piece.text.into(), rows: rows.into() }),
            Role::Unsupported(reason) => {
                Some(Input::Unsupported(format!("`{:.60}`: {reason}", piece.text)))
            }
            _ => Some(Input::Sql(piece.text.into())),
        });
        let typed = inputs.map(Typed).collect();
        self.pending.drain(..used);
        Ok(typed)
    }

    /// Whether a statement has been started and not ended.
    pub fn is_mid_statement(&self) -> bool {
        !self.pending.is_empty()
    }

    /// Runs one statement.
    pub async fn run(&mut self, Typed(input): Typed) -> Result<Printout, Error> {
        let outcome = match input {
            Input::Sql(sql) => self.lease.run(sql).await,
            Input::Copy { sql, rows } => self.lease.copy(sql, rows).await,
            Input::Unsupported(problem) => return Err(self.database.error(problem)),
        };
        outcome.map_err(|fault| self.database.error(fault))
    }
}

impl fmt::Debug for Console {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Console").field(&self.database).finish()
    }
}
