use wrack_sdk::json;
use wrack_sdk::test::{Client, Reply, database, run_sql};

fn client() -> Client<'static> {
    database("main", "db/migrations");
    Client::serving(crate::app::router()).mounted_at("/go")
}

fn shorten(client: &Client<'_>, name: &str, url: &str) -> Reply {
    client.post("/go/links").json(&json!({ "name": name, "url": url })).send()
}

#[test]
fn a_link_redirects_and_counts_its_visits() {
    let client = client();
    let made = shorten(&client, "home", "https://example.com/");
    assert_eq!(made.header("location"), Some("/go/to/home"));
    assert_eq!(client.get("/go/to/home").send().header("location"), Some("https://example.com/"));
    assert_eq!(client.get("/go/links").send().json()[0]["visits"], 1);
    assert_eq!(client.get("/go/to/other").send().status(), 404);
}

#[test]
fn bad_links_and_floods_are_refused() {
    let client = client();
    assert_eq!(shorten(&client, "a", "javascript:1").json()["fields"][0]["field"], "url");
    let statuses = [(); 11].map(|()| shorten(&client, "a", "https://example.com/").status());
    assert_eq!([statuses[0], statuses[1], statuses[10]], [201, 422, 429]);
}

#[test]
fn only_the_schedule_sweeps() {
    let client = client();
    shorten(&client, "new", "https://example.com/");
    run_sql(
        "main",
        "INSERT INTO links VALUES ('old', 'https://example.com/', 0, '2020-01-01 00:00:00')",
    );
    assert_eq!(client.post("/go/tasks/sweep").send().status(), 404);
    let swept = client.post("/go/tasks/sweep").context("schedule", "sweep").send();
    assert_eq!(swept.text(), "deleted 1 links\n");
}
