//! What `templates/layout.html` shows around every page.

use wrack_sdk::prelude::*;
use wrack_sdk::session::Flash;
use wrack_sdk::views::Fragment;

use crate::Promotion;

/// The part of a page that comes from the visitor's session.
#[derive(Debug)]
pub struct Layout {
    /// The messages that were waiting for this page.
    pub flashes: Vec<Flash>,
    /// An article that is recommended to the visitor, as its view shows it.
    pub promotion: Fragment,
    /// Whether the visitor has logged in.
    pub is_author: bool,
}

impl Layout {
    /// Takes the waiting messages, so call it only for a page that will be shown.
    pub fn load() -> Result<Self> {
        let mut flashes = session::take_flashes()?;
        flashes.dedup();
        let promotion = Promotion::take_from(&mut flashes);
        Ok(Self { flashes, promotion, is_author: Self::is_author()? })
    }

    /// Whether the visitor has logged in.
    pub fn is_author() -> Result<bool> {
        Ok(session::get("author")?.unwrap_or(false))
    }
}

/// Formats the date for a reader, as in `3 May 2025`.
pub fn day(time: &Timestamp) -> impl std::fmt::Display {
    time.strftime("%-d %B %Y")
}
