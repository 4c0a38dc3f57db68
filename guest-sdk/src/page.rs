//! Pagination of long lists.

use std::num::NonZeroU32;

use serde::Serialize;

use crate::params::All;
use crate::{Path, Request, Result};

const MAX_PER_PAGE: u32 = 100;

/// The page that a client asked for.
///
/// ```
/// use wrack_sdk::prelude::*;
///
/// let client = wrack_sdk::test::Client::new(|r: &Request| {
///     r.get("numbers", || {
///         let numbers = Vec::from_iter(1..=5);
///         let page = r.page(2)?;
///         Ok(Json(page.of(&numbers).to_vec()).with_pages(&page.among(numbers.len() as u64)))
///     })
/// });
/// let reply = client.get("/numbers?page=3&sort=up").send();
/// assert_eq!((reply.text(), reply.header("x-total-count")), ("[5]", Some("5")));
/// assert!(reply.header("link").unwrap().contains(r#"</numbers?sort=up&page=2>; rel="prev""#));
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Page<'r> {
    request: &'r Request,
    number: u32,
    size: u32,
}

impl Request {
    /// Reads the params `page`, which counts from one, and `per_page`, which defaults to `size`. A client
    /// can raise `per_page` only as far as 100, or `size` if that is larger.
    pub fn page(&self, size: u32) -> Result<Page<'_>> {
        let params = self.params()?;
        let (number, asked): (Option<NonZeroU32>, Option<NonZeroU32>) =
            (params.get("page"), params.get("per_page")).all()?;
        let size = asked.map_or(size, |asked| asked.get().min(size.max(MAX_PER_PAGE))).max(1);
        Ok(Page { request: self, number: number.map_or(1, NonZeroU32::get), size })
    }
}

impl Page<'_> {
    /// How many items come before this page.
    pub fn offset(&self) -> u64 {
        u64::from(self.number - 1) * u64::from(self.size)
    }

    /// The most items that this page can hold.
    pub fn limit(&self) -> u32 {
        self.size
    }

    /// Returns this page's part of a list that is all in memory.
    pub fn of<'a, T>(&self, items: &'a [T]) -> &'a [T] {
        let rest = items.get(self.offset().try_into().unwrap_or(usize::MAX)..).unwrap_or_default();
        &rest[..rest.len().min(self.size as usize)]
    }

    /// Works out the page count and the links for a list of `total` items. The result is also added to the
    /// envelope's `meta`, as `pages`.
    pub fn among(&self, total: u64) -> Pages {
        let page = u64::from(self.number);
        let count = total.div_ceil(self.size.into()).max(1);
        let link = |number| Path::of_request(self.request, "page").query("page", number);
        let pages = Pages {
            page,
            per_page: self.size,
            total,
            count,
            first: link(1),
            previous: (page > 1).then(|| link((page - 1).min(count))),
            next: (page < count).then(|| link(page + 1)),
            last: link(count),
        };
        self.request.meta("pages", &pages);
        pages
    }
}

/// A page's position in its list, with links to other pages. The links keep the rest of the query.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Pages {
    /// This page's number, from one.
    pub page: u64,
    /// How many items a page has room for.
    pub per_page: u32,
    /// How many items there are.
    pub total: u64,
    /// How many pages there are. An empty list has one.
    pub count: u64,
    /// The first page.
    pub first: Path,
    /// The page before, if there is one.
    pub previous: Option<Path>,
    /// The page after, if there is one.
    pub next: Option<Path>,
    /// The last page.
    pub last: Path,
}

impl Pages {
    /// The value of the `Link` header.
    pub(crate) fn links(&self) -> String {
        let links = [
            ("first", Some(&self.first)),
            ("prev", self.previous.as_ref()),
            ("next", self.next.as_ref()),
            ("last", Some(&self.last)),
        ];
        let links = links
            .iter()
            .filter_map(|&(relation, path)| Some(format!("<{}>; rel=\"{relation}\"", path?)));
        links.collect::<Vec<_>>().join(", ")
    }
}
