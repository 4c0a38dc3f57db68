//! The result of an operator's or the host's own statement, as text.

/// The result of a statement, as text.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Printout {
    /// The names of its columns. A statement that is not a query has none.
    pub columns: Vec<String>,
    /// Its rows, in which `None` is NULL.
    pub rows: Vec<Vec<Option<String>>>,
    /// How many rows it changed, if it is not a query.
    pub changed: u64,
}
