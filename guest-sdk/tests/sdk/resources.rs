//! Controllers.

use std::cell::RefCell;

use wrack_sdk::prelude::*;
use wrack_sdk::test::Client;

fn ask(client: &Client<'_>, line: &str) -> String {
    let (method, url) = line.split_once(' ').unwrap();
    let reply = client.request(method.parse().unwrap(), url).send();
    match reply.status().as_u16() {
        200 => reply.text().into(),
        status => format!("{status} {}", reply.header("allow").unwrap_or_default()).trim().into(),
    }
}

#[test]
fn a_resource_has_seven_actions_under_a_version_with_others_nested() {
    let client = Client::new(|r: &Request| {
        r.on("api", |version: ApiVersion| {
            r.resources("books", |books| {
                books
                    .nested(|r, book: String| {
                        r.resources("reviews", |reviews| {
                            reviews.show(|_, id: u32| Ok(format!("{book} {id}")))
                        })
                    })
                    .index(|_| Ok(format!("index {version}")))
                    .show(|_, id| Ok(format!("show {id}")))
                    .new(|_| Ok("new"))
                    .create(|_| Ok("create"))
                    .edit(|_, id| Ok(format!("edit {id}")))
                    .update(|_, id| Ok(format!("update {id}")))
                    .destroy(|_, id| Ok(format!("destroy {id}")))
            })
        })
    });
    for (line, answer) in [
        ("GET ", "index v2"),
        ("POST .json", "create"),
        ("GET /new", "new"),
        ("GET /dune", "show dune"),
        ("GET /dune/edit", "edit dune"),
        ("PUT /dune", "update dune"),
        ("PATCH /dune", "update dune"),
        ("DELETE /dune", "destroy dune"),
        ("GET /dune/reviews/7.json", "dune 7"),
        ("GET /dune/reviews/x", "404"),
        ("GET /dune/reviews", "404"),
        ("DELETE /dune/reviews/7", "405 GET, HEAD, OPTIONS"),
        ("DELETE ", "405 GET, HEAD, OPTIONS, POST"),
        ("POST /dune", "405 DELETE, GET, HEAD, OPTIONS, PATCH, PUT"),
        ("POST /dune/edit", "405 GET, HEAD, OPTIONS"),
    ] {
        assert_eq!(ask(&client, &line.replacen(' ', " /api/v2/books", 1)), answer, "{line}");
    }
}

#[test]
fn a_singleton_has_no_id() {
    let client = Client::new(|r: &Request| {
        r.resource("profile", |profile| {
            let profile =
                profile.show(|_| Ok("show")).edit(|_| Ok("edit")).update(|_| Ok("update"));
            profile.nested(|r| r.get("photo", || Ok("photo")))
        })
    });
    let lines = [
        "GET /profile",
        "GET /profile/edit",
        "PATCH /profile",
        "GET /profile/photo",
        "GET /profile/1",
        "DELETE /profile",
    ];
    assert_eq!(
        lines.map(|line| ask(&client, line)),
        ["show", "edit", "update", "photo", "404", "405 GET, HEAD, OPTIONS, PATCH, PUT"]
    );
}

#[test]
fn hooks_run_in_order_around_every_action_wherever_they_are_listed() {
    let log = RefCell::new(Vec::new());
    let note = |text: &str| log.borrow_mut().push(text.to_owned());
    let client = Client::new(|r: &Request| {
        r.resources("books", |books| {
            books
                .around(|_, action, run| {
                    note(&format!("{action:?}"));
                    let outcome = run();
                    note(if outcome.is_ok() { "commit" } else { "roll back" });
                    outcome
                })
                .show(|_, _: u8| {
                    note("show");
                    Ok("shown")
                })
                .nested(|r, _| r.get("notes", || Ok("notes")))
                .before(|_, action| {
                    if action == Action::Show {
                        Ok(())
                    } else {
                        Err(Error::of(StatusCode::FORBIDDEN))
                    }
                })
        })
    });
    assert_eq!(
        ["GET /books/1", "GET /books/1/notes", "GET /books/x"].map(|line| ask(&client, line)),
        ["shown", "403", "404"]
    );
    assert_eq!(*log.borrow(), ["Show", "show", "commit", "Nested", "roll back"]);
}

#[test]
fn records_go_through_the_serializer_a_page_at_a_time() {
    let client = Client::new(|r: &Request| {
        r.resources("numbers", |numbers| {
            let index = |r: &Request| {
                let all = Vec::from_iter(1..=250);
                let page = r.page(2)?;
                Ok(Records::new(page.of(&all).to_vec()).with_pages(&page.among(250)))
            };
            numbers
                .serializer(|n: &u8| json!({ "n": n }))
                .index(index)
                .show(|_, n: u8| Ok(Record(n)))
                .create(|_| Ok(Record(9)))
        })
    });
    assert_eq!(ask(&client, "GET /numbers/7"), r#"{"n":7}"#);
    assert_eq!(
        ["POST /numbers", "GET /numbers?page=0", "GET /numbers?page=4294967295"]
            .map(|line| ask(&client, line)),
        ["201", "422", r#"{"numbers":[]}"#]
    );
    let second = client.get("/numbers?page=2").send();
    assert_eq!(second.json(), json!({ "numbers": [{ "n": 3 }, { "n": 4 }] }));
    let links = r#"</numbers?page=1>; rel="first", </numbers?page=1>; rel="prev", </numbers?page=3>; rel="next", </numbers?page=125>; rel="last""#;
    assert_eq!(second.header("link"), Some(links));
    assert_eq!(
        client.get("/numbers?per_page=999").send().json()["numbers"].as_array().unwrap().len(),
        100
    );
}
