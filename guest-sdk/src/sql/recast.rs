//! Reads a row into a struct that has `#[serde(flatten)]`.
//!
//! Serde takes in such a struct's columns before it knows what they are for. So it cannot ask for a
//! `bool` and be given SQLite's 1 as one, and when the 1 will not do it cannot say which column that
//! was. The column is found by giving serde a mark in place of each value, and seeing which mark it
//! complains of. That column is then offered in each other form that it can have.

use serde_json::Error;

use super::cell::kind;

/// Marks are characters from here on, of a script that no error has by chance.
const FIRST_MARK: u32 = 0x2_0000;

/// The forms that have worked for earlier rows: a column, its kind, and the kind to read it as.
#[derive(Default)]
pub(super) struct Recasts(Vec<Recast>);

/// Says that a value of the kind `from` in `column` is to be read as the kind `to`.
#[derive(Clone, Copy)]
struct Recast {
    column: usize,
    from: u8,
    to: u8,
}

/// Reads a row that has these kinds and words.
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

    /// Has `attempt` succeed, or else fails with the column at fault, if it can tell.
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
                // It comes after the last column that serde has read, and is no fault of that one.
                let is_missing = error.to_string().starts_with("missing field");
                return Err(((!is_missing).then_some(column), error));
            }
            if tried_kinds[column] != kind {
                self.0.retain(|recast| (recast.column, recast.from) != (column, kind));
                self.0.push(Recast { column, from: kind, to: tried_kinds[column] });
            }
        }

        // The rest are of types that take anything.
        let is_marked = |column: &usize| tried_kinds[*column] == kind::MARK;
        let chosen = (0..kinds.len())
            .map(|column| if is_marked(&column) { kinds[column] } else { tried_kinds[column] });
        attempt(&Vec::from_iter(chosen), words).map_err(|_| (None, first_error))
    }
}

/// What is wrong inside a value, if one of its forms was of the right type. Otherwise the first.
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
