//! Picks the statements to run from a file that may have both a migration and its undoing.

use std::collections::BTreeSet;
use std::ops::Range;

use super::marker::Marker;
use super::{Dialect, Piece, Role, split};

/// Why a file is being read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Purpose {
    Migration,
    /// The file is a `down` file.
    Undoing,
    Seeds,
}

/// The offset of a problem in the file, and its description.
pub(crate) type Refusal = (usize, String);

/// The parts of a file, by their offsets. A file with no marker is all `up`.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Halves {
    pub(crate) up: Vec<Range<usize>>,
    pub(crate) down: Vec<Range<usize>>,
}

pub(crate) fn find(text: &str, dialect: Dialect, purpose: Purpose) -> Result<Halves, Refusal> {
    let pieces = split(text, dialect);
    let is_code = |piece: &&Piece<'_>| !matches!(piece.role, Role::Comment { .. });
    let first_code = pieces.iter().find(is_code).map_or(text.len(), |piece| piece.at);
    let last_code = pieces.iter().rfind(is_code).map_or(0, |piece| piece.at);

    let mut halves = Halves::default();
    let mut start = 0;
    let mut current = None;
    let mut ups = BTreeSet::new();
    for piece in &pieces {
        let Role::Comment { is_inside } = piece.role else { continue };
        let refuse = |advice| Err((piece.at, format!("`{:.60}` {advice}", piece.text.trim_end())));
        // Whatever the tool, its two markers differ by one word.
        let plain = piece.text.trim_end().to_ascii_lowercase();
        let mirrors_another = plain.contains("down") && ups.contains(&plain.replace("down", "up"));
        if plain.contains("up") {
            ups.insert(plain);
        }
        match Marker::of(piece.text).or(mirrors_another.then_some(Marker::Doubtful)) {
            None | Some(Marker::Hint) => {}
            Some(Marker::Unknown) => {
                return refuse(
                    "is a marker that Wrack does not know; it runs each migration as it is \
                     written, in a transaction",
                );
            }
            Some(Marker::Doubtful) => {
                let line_so_far = text[..piece.at].trim_end_matches([' ', '\t']);
                let divides = !is_inside
                    && line_so_far.ends_with('\n')
                    && (first_code..last_code).contains(&piece.at);
                if divides && purpose == Purpose::Migration && current != Some(Marker::Down) {
                    return refuse(
                        "may start the undoing of this migration; if so write `-- migrate:down`, \
                         and if not reword it",
                    );
                }
            }
            Some(Marker::Up) if current.is_none() && first_code < piece.at => {
                return refuse("comes after a statement, which is then in neither half");
            }
            Some(marker) => {
                halves.add(current, start..piece.at);
                start = piece.at;
                current = Some(marker);
            }
        }
    }
    halves.add(current, start..text.len());
    Ok(halves)
}

impl Halves {
    fn add(&mut self, marker: Option<Marker>, part: Range<usize>) {
        if marker == Some(Marker::Down) { self.down.push(part) } else { self.up.push(part) }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn statements(text: &str) -> Result<[Vec<&str>; 2], Refusal> {
        let Halves { up, down } = find(text, Dialect::Postgres, Purpose::Migration)?;
        Ok([up, down].map(|parts| {
            let pieces = parts.into_iter().flat_map(|at| split(&text[at], Dialect::Postgres));
            pieces.filter(|piece| piece.role == Role::Statement).map(|piece| piece.text).collect()
        }))
    }

    #[test]
    fn a_marker_that_is_unknown_or_in_doubt_is_refused() {
        for marker in [
            "-- +goose Dwon",
            "-- +goose NO TRANSACTION",
            "-- +goose ENVSUB ON",
            "-- +migrate Down notransaction",
            "-- +micrate Down",
            "-- migrate:down transaction:false",
            "-- migrate:up",
            "-- Down",
            "-- ==== ROLLBACK ====",
            "-- @undo",
            "-- goose down",
            "-- Down Migration: drop it",
            "-- //@UNDO SQL to undo",
            "/* +goose Down */",
            "-- +backward",
        ] {
            assert_eq!(statements(&format!("a;\n{marker}\nb;")).unwrap_err().0, 3, "{marker}");
        }
    }

    #[test]
    fn a_comment_that_mirrors_an_earlier_one_is_refused() {
        assert_eq!(statements("-- rambler up\na;\n-- rambler down\nb;").unwrap_err().0, 17);
    }

    #[test]
    fn prose_and_strings_are_no_markers() {
        for text in [
            "a;\n-- round down\nb;",
            "a; -- down\nb;",
            "a;\n-- migrate:users to a new table\nb;",
            "a;\nb (\n-- down\n);",
            "a;\nb;\n-- rollback:\n-- DROP TABLE a;",
            "a;\nb '\n-- +goose Down\n';",
            "a;\nb $$\n-- migrate:down\n$$;",
        ] {
            assert_eq!(statements(text).unwrap().map(|half| half.len()), [2, 0], "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn each_tools_halves_come_apart(
            (up, down) in prop::sample::select(&[
                ("-- +goose Up\n-- +goose StatementBegin", "-- +goose StatementEnd\n--+goose DOWN"),
                ("-- +migrate Up", "-- +migrate Down"),
                ("-- migrate:up", "-- migrate:down"),
                ("-- Up Migration", "-- Down Migration"),
                ("-- !Ups", "-- !Downs"),
                ("", "---- create above / drop below ----"),
                ("-- // a title", "-- //@UNDO"),
            ]),
            end in ";? ?\n",
            indent in "[ \t]?",
        ) {
            let text = format!("-- a title\n{up}\na{end}{indent}{down}\nb{end}");
            prop_assert_eq!(statements(&text), Ok([vec!["a"], vec!["b"]]));
        }
    }
}
