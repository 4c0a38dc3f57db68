//! Native tests, on a SQLite in memory.

use wrack_sdk::prelude::*;
use wrack_sdk::test::{self, Client};

fn client() -> Client<'static> {
    test::database("main", "../db/migrations");
    test::run_sql("main", include_str!("../../db/seeds.sql"));
    Client::new(super::admin).mounted_at("/admin")
}

#[test]
fn an_address_that_is_taken_is_shown_by_its_field() -> Result<()> {
    let client = client();
    let form = [("title", "Again"), ("slug", "a-draft"), ("body", "Kept")];
    let post = || client.post("/admin/articles").form(&form).send();
    assert_eq!(post().header("location"), Some("/admin/session/new"));

    session::set("author", true)?;
    let page = post();
    assert!(page.text().contains("Address is already taken") && page.text().contains("Kept"));
    Ok(())
}

#[test]
fn only_the_schedule_can_run_the_promotion() -> Result<()> {
    let client = client();
    session::set("read", [1])?;
    assert_eq!(client.post("/admin/tasks/promote").send().status(), 303);

    let run = client.post("/admin/tasks/promote").context("schedule", "promotion").send();
    assert_eq!(run.text(), "Promoted to 1 visitor.");
    assert_eq!(session::take_flashes()?[0].kind, "promotion");
    Ok(())
}

#[test]
fn the_button_leaves_the_promotion_to_a_job() -> Result<()> {
    let client = client();
    session::set("read", [1])?;
    assert_eq!(
        client.post("/admin/jobs/promote/2").send().header("location"),
        Some("/admin/session/new")
    );

    session::set("author", true)?;
    client.post("/admin/articles/2/promotion").send();
    assert_eq!(client.run_jobs()[0].text(), "Promoted to 1 visitor.");
    Ok(())
}
