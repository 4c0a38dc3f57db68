//! A recommendation of an article, which waits in a visitor's session for their next page.

use serde::{Deserialize, Serialize};
use wrack_sdk::prelude::*;
use wrack_sdk::session::{Active, Flash};
use wrack_sdk::views::{Fragment, ViewData};

const FLASH_KIND: &str = "promotion";

/// What the view `promotion` is given.
#[derive(Debug, Deserialize, Serialize)]
#[allow(missing_docs, reason = "they are an article's columns")]
pub struct Promotion {
    pub title: String,
    pub slug: String,
}

impl ViewData for Promotion {
    const HANDLER: &str = "promotion";
}

impl Promotion {
    /// Leaves it for these visitors, and returns how many of them are still there.
    pub fn send_to<'a>(&self, visitors: impl IntoIterator<Item = &'a Active>) -> Result<u32> {
        session::flash_to(visitors, FLASH_KIND, &serde_json::to_string(self)?)
    }

    /// Takes the promotions out of a visitor's messages, and renders the latest. A page does without it if the view
    /// fails.
    pub(crate) fn take_from(flashes: &mut Vec<Flash>) -> Fragment {
        let promotions = flashes.extract_if(.., |flash| flash.kind == FLASH_KIND);
        let Some(latest) = promotions.last() else { return Fragment::default() };
        let render = || views::render(&serde_json::from_str::<Self>(&latest.message)?);
        render()
            .inspect_err(|error| log::warn!("a promotion is not shown: {error}"))
            .unwrap_or_default()
    }
}
