use wrack_sdk::prelude::*;

pub fn routes(r: &Request) -> Routing {
    r.resources("books", |books| books.serializer(to_json).index(index).show(show).create(create))
}

#[derive(Clone)]
struct Book {
    id: u64,
    title: String,
}

/// Sample data. A handler keeps nothing in memory from one request to the next.
fn all() -> Vec<Book> {
    (1..).zip(["Emma", "Middlemarch"]).map(|(id, title)| Book { id, title: title.into() }).collect()
}

fn to_json(book: &Book) -> impl serde::Serialize + use<> {
    json!({ "id": book.id, "title": book.title, "path": path!("v1", "books", book.id) })
}

fn index(r: &Request) -> Result<Records<Book>> {
    let books = all();
    let page = r.page(20)?;
    Ok(Records::new(page.of(&books).to_vec()).with_pages(&page.among(books.len() as u64)))
}

fn show(_: &Request, id: u64) -> Result<Record<Book>> {
    all().into_iter().find(|book| book.id == id).map(Record).or_not_found()
}

/// Checks a book and shows how it would look. It is not stored.
fn create(r: &Request) -> Result<Record<Book>> {
    let title: NonEmpty = r.params()?.require("title")?;
    Ok(Record(Book { id: all().len() as u64 + 1, title: title.into() }))
}
