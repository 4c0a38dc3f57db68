//! Lines of text in aligned columns.

/// Each line starts with `indent`, and has no space at its end.
pub(crate) fn align<const N: usize>(indent: &str, rows: &[[String; N]]) -> String {
    let widths: [_; N] =
        std::array::from_fn(|n| rows.iter().map(|row| row[n].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: String =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        format!("{indent}{}\n", cells.trim_end())
    };
    rows.iter().map(line).collect()
}
