//! Reads a row into a struct that has `#[serde(flatten)]`.
//!
//! Serde buffers such a struct's columns before it knows their target types. So it cannot ask for a `bool`
//! and have SQLite's 1 converted, and when it refuses the 1 it cannot say which column that was. To find
//! the column, this module replaces each value with a mark, which is a unique character, and sees which
//! mark appears in serde's error. It then tries that column in each other form that its value can have.

use serde_json::Error;

use super::cell::kind;

/// The mark of the first column. It starts a range of rare characters that no error contains by chance.
const FIRST_MARK: u32 = 0x2_0000;

/// The conversions that worked for earlier rows, which are tried first on later ones.
#[derive(Default)]
pub(super) struct Recasts(Vec<Recast>);

/// Says that a value of the kind `from` in `column` is to be read as the kind `to`.
#[derive(Clone, Copy)]
struct Recast {
    column: usize,
    from: u8,
    to: u8,
}

/// A function that tries to deserialise a row with these kinds and words.
pub(super) type Attempt<'a> = &'a mut dyn FnMut(&[u8], &[u64]) -> Result<(), Error>;

fn other_forms(kind: u8, word: u64) -> &'static [u8] {
    match (kind, word) {
        (kind::INTEGER, 0 | 1) => &[kind::BOOLEAN, kind::INTEGER_AS_TEXT],
        (kind::INTEGER, _) => &[kind::INTEGER_AS_TEXT],
        (kind::REAL, _) => &[kind::REAL_AS_TEXT],
        (kind::BOOLEAN, _) => &[kind::INTEGER],
        (kind::TEXT | kind::BLOB, _) => &[kind::JSON],
        (kind::JSON, _) => &[kind::TEXT],
        _ => &[],
    }
}

impl Recasts {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Searches for forms of the columns with which `attempt` succeeds. The error includes the column at
    /// fault, if that is known.
    #[cold]
    pub(super) fn read(
        &mut self,
        kinds: &[u8],
        words: &[u64],
        attempt: Attempt<'_>,
    ) -> Result<(), (Option<usize>, Error)> {
        let mut known = kinds.to_vec();
        for &Recast { column, from, to } in &self.0 {
            if kinds[column] == from && other_forms(from, words[column]).contains(&to) {
                known[column] = to;
            }
        }
        let Err(first_error) = attempt(&known, words) else { return Ok(()) };

        let mut tried_kinds = vec![kind::MARK; kinds.len()];
        let mut tried_words: Vec<_> = (FIRST_MARK.into()..).take(kinds.len()).collect();
        let mut outcome = attempt(&tried_kinds, &tried_words);
        while let Some(column) = marked(&outcome, &tried_kinds) {
            let kind = kinds[column];
            let word = words[column];
            tried_words[column] = word;
            let mut errors = Vec::new();
            let is_accepted = [kind].iter().chain(other_forms(kind, word)).any(|&form| {
                tried_kinds[column] = form;
                outcome = attempt(&tried_kinds, &tried_words);
                if outcome.is_err() && marked(&outcome, &tried_kinds).is_none() {
                    errors.extend(std::mem::replace(&mut outcome, Ok(())).err());
                    return false;
                }
                true
            });
            if !is_accepted && let Some(error) = most_specific(errors) {
                // Serde reports a missing field after the last column it read, which is not to blame.
                let is_missing = error.to_string().starts_with("missing field");
                return Err(((!is_missing).then_some(column), error));
            }
            if tried_kinds[column] != kind {
                self.0.retain(|recast| (recast.column, recast.from) != (column, kind));
                self.0.push(Recast { column, from: kind, to: tried_kinds[column] });
            }
        }

        // The columns that are still marked have types that accept anything, so they keep their own kinds.
        let is_marked = |column: &usize| tried_kinds[*column] == kind::MARK;
        let chosen = (0..kinds.len())
            .map(|column| if is_marked(&column) { kinds[column] } else { tried_kinds[column] });
        attempt(&Vec::from_iter(chosen), words).map_err(|_| (None, first_error))
    }
}

/// Prefers an error about a value's content, which shows that one form had the right type. Otherwise
/// returns the first error.
fn most_specific(errors: Vec<Error>) -> Option<Error> {
    let is_type_mismatch =
        |error: &Error| !error.is_data() || error.to_string().starts_with("invalid type");
    errors.into_iter().min_by_key(is_type_mismatch)
}

/// The column whose mark an error is about.
fn marked(outcome: &Result<(), Error>, kinds: &[u8]) -> Option<usize> {
    let message = outcome.as_ref().err()?.to_string();
    let mut columns = message.chars().filter_map(|c| u32::from(c).checked_sub(FIRST_MARK));
    columns
        .find(|&column| kinds.get(column as usize) == Some(&kind::MARK))
        .map(|column| column as usize)
}
