//! Finds out which columns belong to nested structs, as `author__name` does to the field `author`.
//!
//! The names alone do not say, since `a__b` may be a plain field or the key of a map. Nor does serde say what
//! type a field has, least of all under `#[serde(flatten)]`. So for each prefix, this module reads a row in
//! which a field of that name holds a probe, and sees whether serde complains that it expected a struct. The
//! answer serves for all later rows.

use serde_json::Error;

use super::cell::kind;
use super::nested::Layout;
use super::reader::Attempt;
use super::recast::Recasts;
use super::row::Row;

const SEPARATOR: &str = "__";

/// A rare character that is not one of [`recast`](super::recast)'s marks.
pub(super) const PROBE: char = '\u{1F9E9}';

/// The index of the group that is the whole row.
pub(super) const ROW: usize = 0;

/// The groups of a result's columns.
pub(super) struct Nesting<'a> {
    groups: Vec<Group<'a>>,
}

/// The columns whose names have one prefix.
pub(super) struct Group<'a> {
    /// The prefix, such as `author__employer__`.
    pub(super) prefix: &'a str,
    /// The name of the field that the group would fill, such as `employer`.
    pub(super) field: &'a str,
    pub(super) parent: usize,
    /// What the group's struct is filled from.
    pub(super) members: Vec<Member>,
    /// Every column with the prefix, including those of inner groups.
    columns: Vec<usize>,
    /// Whether the field is a struct, once that is known.
    is_struct: Option<bool>,
}

/// The source of one field: the index of a column or of a group.
#[derive(Clone, Copy)]
pub(super) enum Member {
    Column(usize),
    Group(usize),
}

impl<'a> Group<'a> {
    fn new(prefix: &'a str, field: &'a str, parent: usize) -> Self {
        Self { prefix, field, parent, members: Vec::new(), columns: Vec::new(), is_struct: None }
    }

    fn add(&mut self, column: usize) {
        self.members.push(Member::Column(column));
        self.columns.push(column);
    }

    /// Whether all its columns are NULL, as they are when a LEFT JOIN finds no match.
    pub(super) fn is_null(&self, kinds: &[u8]) -> bool {
        self.columns.iter().all(|&column| kinds[column] == kind::NULL)
    }
}

impl<'a> Nesting<'a> {
    /// Groups the columns by their prefixes, or returns `None` if no name has one.
    pub(super) fn of(names: &'a [String]) -> Option<Self> {
        if !names.iter().any(|name| name.contains(SEPARATOR)) {
            return None;
        }
        let mut groups = vec![Group { is_struct: Some(true), ..Group::new("", "", ROW) }];
        for (column, name) in names.iter().enumerate() {
            let mut parent = ROW;
            groups[ROW].add(column);
            for (at, _) in name.match_indices(SEPARATOR) {
                // A column that has the field's own name wins, so that a struct can be read from its JSON.
                if names.iter().any(|other| *other == name[..at]) {
                    break;
                }
                let prefix = &name[..at + SEPARATOR.len()];
                let field = &name[groups[parent].prefix.len()..at];
                let known = groups.iter().position(|group| group.prefix == prefix);
                parent = known.unwrap_or_else(|| {
                    groups.push(Group::new(prefix, field, parent));
                    groups.len() - 1
                });
                groups[parent].add(column);
            }
        }
        Some(Self { groups })
    }

    /// Gives `attempt` the row with its columns nested.
    pub(super) fn read(
        &mut self,
        row: Row<'_>,
        recasts: &mut Recasts,
        attempt: Attempt<'_>,
    ) -> Result<(), Error> {
        self.learn(row, attempt);
        let layout = Layout { groups: &self.groups, kinds: row.kinds, probe: None };
        Row { layout: Some(&layout), ..row }.read_in_any_form(recasts, attempt)
    }

    /// Finds out as much about the groups as this row can show.
    fn learn(&mut self, row: Row<'_>, attempt: Attempt<'_>) {
        // The search starts again after each find, because serde's complaint that one struct is missing can
        // hide its answer about another.
        while let Some(found) = (0..self.groups.len())
            .find(|&index| self.is_in_question(index) && self.probe(index, row, attempt))
        {
            self.nest(found);
        }
        for index in 0..self.groups.len() {
            // Serde does not look inside an `Option` that is `None`, so such a row has shown nothing.
            let parent = self.groups[index].parent;
            if self.is_in_question(index)
                && (parent == ROW || !self.groups[parent].is_null(row.kinds))
            {
                self.groups[index].is_struct = Some(false);
            }
        }
    }

    fn is_in_question(&self, index: usize) -> bool {
        let group = &self.groups[index];
        group.is_struct.is_none() && self.groups[group.parent].is_struct == Some(true)
    }

    /// Whether the field that this group would fill is a struct.
    fn probe(&self, index: usize, row: Row<'_>, attempt: Attempt<'_>) -> bool {
        let layout = Layout { groups: &self.groups, kinds: row.kinds, probe: Some(index) };
        let mut is_struct = false;
        let mut until_answered = |row: Row<'_>| match attempt(row) {
            Err(error) if let Some(expected) = expected_of_probe(&error) => {
                is_struct = expected.starts_with("struct ");
                Ok(())
            }
            outcome => outcome,
        };
        // Any other fault in the row is reported when it is read in earnest.
        let _ = Row { layout: Some(&layout), ..row }
            .read_in_any_form(&mut Recasts::default(), &mut until_answered);
        is_struct
    }

    /// Makes a group a member of its parent, in place of its columns.
    fn nest(&mut self, index: usize) {
        let parent = self.groups[index].parent;
        let mut members = std::mem::take(&mut self.groups[parent].members);
        let group = &mut self.groups[index];
        group.is_struct = Some(true);
        members.retain(
            |member| !matches!(member, Member::Column(column) if group.columns.contains(column)),
        );
        members.insert(0, Member::Group(index));
        self.groups[parent].members = members;
    }
}

/// What serde expected, if its error is that it found the probe, as in `invalid type: string "?", expected i64`.
fn expected_of_probe(error: &Error) -> Option<String> {
    let message = error.to_string();
    let (_, rest) = message.rsplit_once(PROBE)?;
    rest.strip_prefix(['"', '`'])?.strip_prefix(", expected ").map(String::from)
}
