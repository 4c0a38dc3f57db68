//! What the hosts' handlers share.

use std::time::Instant;

use serde_json::json;

use super::start;
use crate::data::{self, cookie, steps};
use crate::live::{self, listen, publish};
use crate::support::{Postgres, Served, eventually};

#[test]
fn sessions_and_stores_are_shared_and_migrations_run_once() {
    let Some(server) = Postgres::shared() else { return };
    let database = server.database();
    let seed = "INSERT INTO notes (id) SELECT count(*) FROM notes; SELECT pg_sleep(0.2);";
    let app = || {
        data::app(&database, "[[middleware]]\nuse = 'session'").with("migrations/2_seed.sql", seed)
    };
    let [a, b, c] = start(&server.database(), app);
    assert_eq!(server.ask_in(&database, "SELECT count(*) FROM notes"), "1");

    let count = json!({ "increment": [null, "n", 1, null] });
    assert_eq!([&a, &b, &c].map(|host| host.step(count.clone())), [1, 2, 3]);
    let cookie = cookie(&a.get(&steps!("/do", { "remember": ["name", "Ada"] })));
    assert_eq!(b.step(json!({ "announce": ["news", 60_000] })), 1);
    let seen = c.request("GET", &steps!("/do", { "recall": "name" }, "flashes"), &[&cookie], "");
    assert_eq!(seen.json(), json!(["Ada", ["news"]]));
}

#[test]
fn a_schedule_fires_on_one_host_and_outlives_it() {
    let Some(server) = Postgres::shared() else { return };
    let path = steps!("/do", { "increment": [null, "runs", 1, null] });
    let schedule = format!(
        "timeout = '2s'\n[schedules.tick]\nhandler = 'app'\npath = '{path}'\nevery = '200ms'"
    );
    let [a, b, c] = start(&server.database(), || data::app(data::MEMORY, &schedule));
    let runs = |host: &Served| host.step(json!({ "get": [null, "runs"] })).as_u64().unwrap_or(0);

    let start = Instant::now();
    let first = runs(&a);
    eventually("ten runs", || runs(&a) >= first + 10);
    // A run at each end of that time may have been due outside it.
    assert!(start.elapsed().as_millis() >= 8 * 200, "ten runs in {:?}", start.elapsed());
    drop((a, b));
    let before = runs(&c);
    eventually("the last host to run it", || runs(&c) > before + 1);
}

#[test]
fn a_message_reaches_every_host_in_one_order_and_a_client_can_resume_on_another() {
    let Some(server) = Postgres::shared() else { return };
    let [a, b] = start(&server.database(), || live::app(""));
    let mut listeners = [&a, &b].map(|host| listen(host, "to=news", &[]));
    // More than a notification can carry.
    let long = "x".repeat(20_000);
    for (host, text) in [(&a, "one"), (&b, &*long), (&a, "three")] {
        publish(host, "news", text);
    }
    let heard = listeners.each_mut().map(|listener| listener.await_text("data: three"));
    let ids = heard
        .each_ref()
        .map(|text| Vec::from_iter(text.lines().filter_map(|line| line.strip_prefix("id: "))));
    assert_eq!(ids[0][ids[0].len() - 3..], ids[1][ids[1].len() - 3..]);
    assert_contains!(heard[0], long);

    let resumed = listen(&b, "to=news", &[&format!("last-event-id: {}", ids[0][ids[0].len() - 3])])
        .await_text("data: three");
    assert!(resumed.contains(&long) && !resumed.contains("data: one") && !resumed.contains("gap"));
}
