//! Native tests, on a SQLite in memory.

use wrack_sdk::test::{self, Client};

fn client() -> Client<'static> {
    test::database("main", "../db/migrations");
    test::run_sql("main", include_str!("../../db/seeds.sql"));
    Client::new(super::site)
}

#[test]
fn a_draft_is_not_shown() {
    let client = client();
    assert_eq!(client.get("/articles.json").send().header("x-total-count"), Some("3"));
    assert_eq!(client.get("/articles/a-draft").send().status(), 404);
    assert_eq!(client.get("/articles/a-draft.json").send().json()["error"], "Not Found");
}

#[test]
fn a_comment_is_thanked_for_once_and_stays_text() {
    let client = client();
    let url = "/articles/where-the-state-lives";
    let form = [("author", "<b>"), ("body", "Hello")];
    assert_eq!(client.post(format!("{url}/comments")).form(&form).send().status(), 303);

    assert!(test::published("comments:2")[0].contains("&#60;b&#62;"));
    let page = client.get(url).send();
    assert!(page.text().contains("Thank you") && page.text().contains("&#60;b&#62;"));
    assert!(!client.get(url).send().text().contains("Thank you"));
}
