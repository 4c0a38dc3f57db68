//! Text from a guest, a client or a file, made safe for one line of a log or an error.

use std::fmt::{self, Display, Write};

/// Displays a value with every character escaped that could start a line or control a terminal.
pub(crate) struct Printable<T>(pub(crate) T);

impl<T: Display> Display for Printable<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.to_string().chars().try_for_each(|c| match c {
            '\t' => f.write_char(c),
            // Line and paragraph separators, and the marks that reverse the direction of text.
            '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => c.escape_default().fmt(f),
            _ if c.is_control() => c.escape_default().fmt(f),
            _ => f.write_char(c),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_line_breaks_and_terminal_codes_only() {
        let shown = Printable("a\r\nb\x1b[2J\u{202e}\t\"é\"").to_string();
        assert_eq!(shown, "a\\r\\nb\\u{1b}[2J\\u{202e}\t\"é\"");
    }
}
