//! An error, laid out for a browser or a terminal.

use std::fmt::Write;

use html_escape::encode_text as escape;

pub(super) const HTML: &str = "text/html; charset=utf-8";
pub(super) const TEXT: &str = "text/plain; charset=utf-8";

const STYLE: &str = "
    :root { color-scheme: light dark }
    body { max-width: 70rem; margin: 3rem auto; padding: 0 1.5rem; font: 1rem/1.5 system-ui }
    h1 { color: #d33; font-size: 1.5rem }
    h2 { margin: 1.5rem 0 0; font-size: 1rem }
    pre { margin: .5rem 0; padding: 1rem; overflow-x: auto; border-radius: .4rem; background: #8882 }
    footer { margin-top: 2rem; color: #888 }";

pub(super) struct Page {
    pub(super) title: String,
    /// Pairs of a heading, which may be empty, and a text. A section with no text is not shown.
    pub(super) sections: Vec<(&'static str, String)>,
}

impl Page {
    pub(super) fn html(&self) -> String {
        let title = escape(&self.title);
        let mut html =
            format!("<!doctype html><title>{title}</title><style>{STYLE}</style><h1>{title}</h1>");
        for (heading, text) in self.non_empty_sections() {
            let _ = write!(html, "<h2>{heading}</h2><pre>{}</pre>", escape(text));
        }
        html + "<footer>This page is from <code>wrack dev</code>, and reloads when you save.</footer>"
    }

    pub(super) fn text(&self) -> String {
        let sections = self
            .non_empty_sections()
            .map(|(heading, text)| format!("\n{}\n", format!("{heading}\n{text}").trim()));
        format!("{}\n{}", self.title, sections.collect::<String>())
    }

    fn non_empty_sections(&self) -> impl Iterator<Item = &(&'static str, String)> {
        self.sections.iter().filter(|(_, text)| !text.is_empty())
    }
}
