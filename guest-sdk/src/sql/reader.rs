//! Reads the rows of a result as one type, trying other forms of a row that does not fit as it is.

use std::any::type_name;

use serde::de::DeserializeOwned;
use serde_json::Error;

use super::cell::Cell;
use super::nesting::Nesting;
use super::recast::Recasts;
use super::row::{Row, Rows, column_error};
use super::zone;

/// A function that tries to deserialise a row.
pub(super) type Attempt<'a> = &'a mut dyn FnMut(Row<'_>) -> Result<(), Error>;

impl Rows {
    pub(super) fn read_all<T: DeserializeOwned>(&self) -> crate::Result<Vec<T>> {
        let mut all = Vec::with_capacity(self.iter().len());
        let mut reader = RowReader::of(self);
        for row in self.iter() {
            all.push(reader.read(row)?);
        }
        Ok(all)
    }

    pub(super) fn read_first<T: DeserializeOwned>(&self) -> crate::Result<Option<T>> {
        self.iter().next().map(|row| RowReader::of(self).read(row)).transpose()
    }
}

/// Keeps what earlier rows have shown about a type, so every row must be read as the same one.
pub(super) struct RowReader<'a> {
    recasts: Recasts,
    nesting: Option<Nesting<'a>>,
}

impl<'a> RowReader<'a> {
    pub(super) fn of(rows: &'a Rows) -> Self {
        Self { recasts: Recasts::default(), nesting: Nesting::of(rows.columns()) }
    }

    #[inline]
    pub(super) fn read<T: DeserializeOwned>(&mut self, row: Row<'_>) -> crate::Result<T> {
        if self.nesting.is_some() || !self.recasts.is_empty() {
            return self.read_slowly(row, None);
        }
        T::deserialize(row).or_else(|error| self.read_slowly(row, Some(error)))
    }

    /// Reads a row that is nested or needs other forms. It is not inlined, so that plain rows do not pay for it.
    #[inline(never)]
    fn read_slowly<T: DeserializeOwned>(
        &mut self,
        row: Row<'_>,
        first_error: Option<Error>,
    ) -> crate::Result<T> {
        let mut value = None;
        let mut attempt = |row: Row<'_>| T::deserialize(row).map(|read| value = Some(read));
        let outcome = match &mut self.nesting {
            None => row.retry(first_error, &mut self.recasts, &mut attempt),
            Some(nesting) => nesting.read(row, &mut self.recasts, &mut attempt),
        };
        let fail = |cause: &dyn std::fmt::Display| {
            crate::Error::internal(format_args!(
                "cannot read a row as {}: {cause}",
                type_name::<T>()
            ))
        };
        outcome.map_err(|cause| fail(&cause))?;
        value.ok_or_else(|| fail(&"it was not read"))
    }
}

impl Row<'_> {
    /// Gives `attempt` the row as it is, unless earlier rows needed other forms, and then in those forms.
    pub(super) fn read_in_any_form(
        self,
        recasts: &mut Recasts,
        attempt: Attempt<'_>,
    ) -> Result<(), Error> {
        match recasts.is_empty().then(|| attempt(self)) {
            Some(Ok(())) => Ok(()),
            first => self.retry(first.and_then(Result::err), recasts, attempt),
        }
    }

    /// Reads a row that cannot be read as it is: first with its columns in other forms, and then, if the
    /// error is about a time's missing offset, with a `Z` added to the times in that column.
    #[cold]
    fn retry(
        self,
        first_error: Option<Error>,
        recasts: &mut Recasts,
        attempt: Attempt<'_>,
    ) -> Result<(), Error> {
        let Err(error) = self.try_other_forms(first_error, recasts, attempt) else { return Ok(()) };
        let message = error.to_string();
        let is_at_fault =
            |name: &String| self.columns.len() == 1 || message.starts_with(&format!("`{name}`"));
        let column =
            self.columns.iter().position(is_at_fault).filter(|_| message.contains("offset"));
        let Some((column, Cell::Text(text) | Cell::Json(text))) =
            column.map(|at| (at, self.cell(at)))
        else {
            return Err(error);
        };
        let data = zone::with_zones(text).ok_or(error)?;
        self.replacing(column, data, |row| {
            attempt(row).or_else(|error| row.retry(Some(error), recasts, attempt))
        })
    }

    /// Gives `work` a copy of the row, in which one column has other bytes.
    fn replacing<T>(self, column: usize, mut data: Vec<u8>, work: impl FnOnce(Row<'_>) -> T) -> T {
        let mut words = self.words.to_vec();
        words[column] = data.len() as u64;
        for other in (0..words.len()).filter(|&other| other != column) {
            if let Cell::Text(bytes) | Cell::Blob(bytes) | Cell::Json(bytes) = self.cell(other) {
                let start = data.len() as u64;
                data.extend_from_slice(bytes);
                words[other] = start << 32 | data.len() as u64;
            }
        }
        work(Row { words: &words, data: &data, ..self })
    }

    fn try_other_forms(
        self,
        first_error: Option<Error>,
        recasts: &mut Recasts,
        attempt: Attempt<'_>,
    ) -> Result<(), Error> {
        let as_row = Self { may_be_value: false, ..self };
        if self.columns.len() == 1 && recasts.is_empty() && attempt(as_row).is_ok() {
            return Ok(());
        }
        match first_error {
            // The error already names a column. Serde asked for that one by type, so no other form will
            // help.
            Some(error) if error.to_string().starts_with('`') => return Err(error),
            Some(error) if self.columns.len() == 1 && !self.is_flattened(attempt) => {
                return Err(error);
            }
            _ => {}
        }
        let mut recast = |kinds: &[u8], words: &[u64]| attempt(Row { kinds, words, ..as_row });
        recasts.read(self.kinds, self.words, &mut recast).map_err(|(column, cause)| match column {
            Some(column) if !cause.to_string().starts_with('`') => {
                column_error(&self.columns[column], self.cell(column), &cause)
            }
            _ => cause,
        })
    }

    /// Whether the row's only column is a field of a struct, rather than the whole value.
    fn is_flattened(self, attempt: Attempt<'_>) -> bool {
        let nameless = Self { columns: &[], may_be_value: false, layout: None, ..self };
        attempt(nameless).is_err_and(|error| error.to_string().starts_with("missing field"))
            && !self.cell(0).opens_with(b'{')
    }
}
