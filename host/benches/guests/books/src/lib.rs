//! Twenty rows from a database, as JSON.

use serde::{Deserialize, Serialize};
use wrack_sdk::prelude::*;

wrack_sdk::handler!(books);

#[derive(Deserialize, Serialize)]
struct Book {
    id: i64,
    title: String,
    author: String,
}

#[derive(Serialize)]
struct Shelf {
    books: Vec<Book>,
}

fn books(_: &Request) -> Result<Json<Shelf>> {
    let sql = "SELECT id, title, author FROM books ORDER BY id LIMIT 20";
    Ok(Json(Shelf { books: Database::new("main").all(sql, ())? }))
}
