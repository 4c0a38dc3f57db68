//! Native tests, on a SQLite in memory.

use wrack_sdk::prelude::*;
use wrack_sdk::test::{self, Client};

fn client() -> Client<'static> {
    test::database("main", "db/migrations");
    test::run_sql("main", include_str!("../db/seeds.sql"));
    Client::new(super::app)
}

#[test]
fn a_book_needs_a_title_and_an_author() {
    let client = client();
    let refused = client.post("/books").form(&[("title", " "), ("author", "Mary Shelley")]).send();
    assert_eq!(
        refused.json()["fields"],
        json!([{ "field": "title", "reason": "must not be blank" }])
    );

    let made =
        client.post("/books").form(&[("title", "Frankenstein"), ("author", "Mary Shelley")]).send();
    assert_eq!(made.status(), 201);
    assert_eq!(client.get("/books").send().json()["books"][3], made.json());
}

#[test]
fn an_order_that_cannot_be_filled_takes_nothing_from_stock() {
    let client = client();
    let post = |url, body| client.post(url).context("identity", "token-1").json(&body).send();
    post("/admin/users", json!({ "name": "A customer", "email": "customer@example.com" }));

    let lines = json!([{ "item_id": 1, "quantity": 2 }, { "item_id": 2, "quantity": 4 }]);
    assert_eq!(post("/admin/users/1/orders", json!({ "lines": lines })).status(), 409);
    assert_eq!(client.get("/items/1").send().json()["stock"], 12);
}
