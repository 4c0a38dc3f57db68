//! `examples/bookstore`.

use std::thread;

use serde_json::{Value, json};

use crate::support::{App, Served};

on_both_engines![
    books_can_be_listed_made_changed_and_deleted,
    the_shop_never_sells_more_than_it_has
];

fn serve(url: &str) -> Served {
    App::example("bookstore", &["."])
        .with(".env", format!("DATABASE_URL={url}\nADMIN_TOKEN=key"))
        .serve()
}

fn send(served: &Served, method: &str, url: &str, body: &Value) -> (u16, Value) {
    let headers = ["content-type: application/json", "authorization: Bearer key"];
    let reply = served.request(
        method,
        url,
        &headers,
        body.as_object().map(|_| body.to_string()).unwrap_or_default(),
    );
    (reply.status, serde_json::from_slice(&reply.body).unwrap_or_default())
}

fn books_can_be_listed_made_changed_and_deleted(url: &str) {
    let served = serve(url);
    assert_eq!(served.get("/books").text(), r#"{"books":[]}"#);
    let form = ["content-type: application/x-www-form-urlencoded"];
    assert_eq!(
        served.request("POST", "/books", &form, "title=Emma&author=Jane+Austen&id=9").status,
        201
    );
    for n in 2..=21 {
        assert_eq!(
            send(&served, "POST", "/books", &json!({ "title": n.to_string(), "author": "é" })).0,
            201
        );
    }
    let (status, refusal) =
        send(&served, "POST", "/books", &json!({ "title": "" , "author": " " }));
    assert_eq!((status, refusal["fields"].as_array().unwrap().len()), (422, 2));

    let first = served.get("/books");
    assert_eq!(
        (first.json()["books"].as_array().unwrap().len(), first.header("x-total-count")),
        (20, Some("21"))
    );
    assert_eq!(served.get("/books?page=2").json()["books"][0]["title"], "21");

    let (_, book) = send(&served, "PATCH", "/books/1", &json!({ "title": "Persuasion" }));
    assert_eq!(json!([book["title"], book["author"]]), json!(["Persuasion", "Jane Austen"]));
    assert!(book["updated_at"] != book["created_at"] && served.get("/books/1").json() == book);
    assert_eq!(
        ["DELETE", "DELETE", "GET", "PUT"].map(|method| send(
            &served,
            method,
            "/books/1",
            &Value::Null
        )
        .0),
        [204, 404, 404, 404]
    );
    assert_eq!(served.get("/books/99999999999999999999").status, 404);
}

fn the_shop_never_sells_more_than_it_has(url: &str) {
    let served = serve(url);
    served.app.run(&["db", "seed"]).success();
    served.get("/admin/users").failed_with(401);
    let categories = served.get("/categories").json();
    assert_eq!(
        [0, 1].map(|n| categories["categories"][n]["items"].as_array().unwrap().len()),
        [2, 1]
    );

    let user = json!({ "name": "A customer", "email": "customer@example.com" });
    assert_eq!(send(&served, "POST", "/admin/users", &user).0, 201);
    let taken = json!([{ "field": "email", "reason": "is already taken" }]);
    assert_eq!(send(&served, "POST", "/admin/users", &user).1["fields"], taken);

    let order =
        json!({ "lines": [{ "item_id": 3, "quantity": 2 }, { "item_id": 2, "quantity": 1 }] });
    let mut statuses: Vec<_> = thread::scope(|scope| {
        let buy = || send(&served, "POST", "/admin/users/1/orders", &order).0;
        let buyers: Vec<_> = (0..6).map(|_| scope.spawn(buy)).collect();
        buyers.into_iter().map(|buyer| buyer.join().unwrap()).collect()
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 201, 201, 409, 409, 409]);
    assert_eq!(served.get("/items/3").json()["stock"], 194);
    let (_, orders) = send(&served, "GET", "/admin/users/1/orders", &Value::Null);
    assert_eq!(
        orders["orders"]
            .as_array()
            .unwrap()
            .iter()
            .map(|order| &order["total_cents"])
            .collect::<Vec<_>>(),
        [1399; 3]
    );
    assert_eq!(send(&served, "DELETE", "/admin/users/1", &Value::Null).0, 409);

    served.app.run(&["db", "rollback", "--steps", "3"]).success();
    served.app.run(&["db", "migrate"]).success();
}
