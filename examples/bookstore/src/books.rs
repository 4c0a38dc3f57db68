//! `/books`.

use serde::{Deserialize, Serialize};
use wrack_sdk::prelude::*;

use crate::PER_PAGE;

#[derive(Deserialize, Serialize)]
pub(crate) struct Book {
    id: i64,
    title: String,
    author: String,
    created_at: Timestamp,
    updated_at: Timestamp,
}

impl Model for Book {
    const TABLE: &str = "books";
    const TIMESTAMPS: bool = true;
}

#[derive(Deserialize, Serialize)]
struct Draft {
    title: String,
    author: String,
}

impl Fields for Draft {
    fn check(&self, checks: &mut Checks) {
        checks.text("title", &self.title, 200).text("author", &self.author, 200);
    }
}

pub(crate) fn index(r: &Request) -> Result<Records<Book>> {
    let (books, pages) = Book::select().page(r.page(PER_PAGE)?)?;
    Ok(Records::new(books).with_pages(&pages))
}

pub(crate) fn show(_: &Request, id: i64) -> Result<Record<Book>> {
    Book::find(id)?.map(Record).or_not_found()
}

pub(crate) fn create(r: &Request) -> Result<Record<Book>> {
    Book::insert(&r.params()?.fill::<Draft>()?).map(Record)
}

/// Updates a book. A field that is not sent keeps its value.
pub(crate) fn update(r: &Request, id: i64) -> Result<Record<Book>> {
    let book = Book::find(id)?.or_not_found()?;
    let params = r.params()?;
    let (title, author) =
        (params.get_or("title", book.title), params.get_or("author", book.author)).all()?;
    Book::update(id, &Draft { title, author })?.map(Record).or_not_found()
}
