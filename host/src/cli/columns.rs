//! Lines of text in aligned columns.

/// Lays out `rows` as a table. Each line starts with `indent`, and has no space at its end.
pub(crate) fn align<Row: AsRef<[String]>>(indent: &str, rows: &[Row]) -> String {
    /// Limits the padding, so that one very long cell does not widen every row.
    const MAX_COLUMN_WIDTH: usize = 200;
    let count = rows.first().map_or(0, |row| row.as_ref().len());
    let width =
        |n: usize| rows.iter().map(|row| row.as_ref()[n].chars().count()).max().unwrap_or(0);
    let widths: Vec<_> = (0..count).map(|n| width(n).min(MAX_COLUMN_WIDTH)).collect();
    let line = |row: &Row| {
        let cells = row.as_ref().iter().zip(&widths);
        let cells: String = cells.map(|(cell, width)| format!("{cell:width$}  ")).collect();
        format!("{indent}{}\n", cells.trim_end())
    };
    rows.iter().map(line).collect()
}

/// Escapes control characters, so that text that users have stored cannot control the terminal.
pub(crate) fn printable(text: &str) -> String {
    let shown = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.into() };
    text.chars().map(shown).collect()
}
