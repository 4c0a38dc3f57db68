//! What a host keeps of its failures: grouped, bounded, and through restarts.

use rustix::process::Signal;
use serde_json::{Value, json};

use super::keeper;
use crate::fleet;
use crate::support::components::Tiny;
use crate::support::{App, Postgres, Served, eventually, sqlite3};

on_both_stores![
    failures_are_grouped_by_cause_and_outlast_the_process,
    a_flood_pushes_out_only_its_own_kind
];

fn failing() -> Vec<u8> {
    Tiny { status: 500, ..Tiny::OK }.build()
}

fn with_path(errors: &[Value], path: &str) -> usize {
    errors.iter().filter(|error| error["path"] == path).count()
}

fn failures_are_grouped_by_cause_and_outlast_the_process() {
    let mut served = keeper("errors", "").serve();
    assert_eq!(served.app.run(&["errors"]).success(), "No request has failed.\n");
    for number in 1..=3 {
        served.take(&json!([{ "panic": format!("there is no order {number}") }]), &[]);
    }
    let last = served.take(&json!([{ "number": "" }]), &[]);
    served.signal(Signal::TERM);
    served.await_exit();

    let served = served.kill().serve();
    served.take(&json!([{ "panic": "there is no order 4" }]), &[]);
    let counts = |served: &Served| {
        Vec::from_iter(served.errors().iter().map(|error| error["count"].clone()))
    };
    assert_eq!(counts(&served), [4, 4, 4, 4, 1]);
    let served = served.kill().serve();
    assert_eq!(counts(&served), [4, 4, 4, 4, 1]);
    let text = served.app.run(&["errors", "app"]).success();
    assert_contains!(
        text,
        "500 in app, 4 times since",
        "no order 4\n",
        "500 in app, once\n",
        last.id()
    );
    assert!(!text.contains("no order 1"), "{text}");
    served.replay(last.id(), &[]).success();

    assert_contains!(served.app.run(&["errors", "ap"]).error(), "no handler named `ap`");
    assert_eq!(
        served.app.run(&["recordings", "app", "--clear"]).success(),
        "Recordings deleted: 5.\n"
    );
    assert_eq!(served.kill().serve().errors(), [Value::Null; 0]);
}

fn a_flood_pushes_out_only_its_own_kind() {
    let other =
        "[handlers.other]\ncomponent = 'app.wasm'\n[[routes]]\npath = '/other'\nhandler = 'other'";
    let served = App::single(failing(), &format!("record = 'errors'\n{other}")).serve();
    let flood = |served: &Served| {
        let mut connection = served.connect();
        for number in 0..600_u32 {
            // Half of the paths are all different, even without their digits.
            let word: String =
                number.to_string().bytes().map(|digit| char::from(digit + 49)).collect();
            let path = if number % 2 == 0 { format!("/item/{number}") } else { format!("/{word}") };
            connection.start("GET", &path, &[], "").reply();
        }
    };
    let before = served.get("/before");
    served.get("/other");
    flood(&served);
    served.request("POST", "/during", &[], "");
    served.errors();
    let served = served.kill().serve();
    flood(&served);

    let errors = served.errors();
    assert_eq!(errors.len(), 200 + 1);
    assert_eq!(["/before", "/other", "/during"].map(|path| with_path(&errors, path)), [1, 1, 1]);
    assert_eq!(errors[0]["count"], 1202);
    served.replay(before.id(), &[]).success();
}

#[test]
fn any_host_of_a_fleet_lists_and_replays_the_failures_of_all() {
    let Some(postgres) = Postgres::shared() else { return };
    let hosts = fleet::start(&postgres.database(), || App::single(failing(), "record = 'errors'"));
    let [a, b] = &hosts;
    let on_b = b.get("/b");
    a.get("/a");
    eventually("the other host's failure", || a.errors().len() == 2);
    let errors = a.errors();
    assert_eq!(
        json!(Vec::from_iter(errors.iter().map(|one| [&one["host"], &one["count"]]))),
        json!([["a", 2], ["b", 2]])
    );
    a.replay(on_b.id(), &[]).success();
}

#[test]
fn the_sample_of_successes_is_bounded_and_has_the_rare_ones() {
    let served = App::single(Tiny::OK.build(), "record = 'all'").serve();
    served.get("/early");
    let mut connection = served.connect();
    for number in 0..1500 {
        connection.start("GET", &format!("/books/{number}"), &[], "").reply();
    }
    served.get("/books/7/late");
    served.request("DELETE", "/books/7", &[], "");

    let kept = served.list("recordings", "recordings");
    assert_eq!(
        (kept.len(), with_path(&kept, "/early"), with_path(&kept, "/books/7/late")),
        (1000, 1, 1)
    );
    assert!(kept.iter().any(|one| one["method"] == "DELETE"));
}

#[test]
fn nothing_is_recorded_unless_asked_and_no_recording_is_backed_up_or_outlives_a_week() {
    let secret = ["cookie: id=a-visitors-own-secret"];
    let state_has = |served: &Served, file: &str| {
        let query =
            "SELECT count(*) FROM wrack_journal WHERE instr(recording, 'a-visitors-own-secret')";
        sqlite3(&served.app.path(file), query)
    };
    let served = App::single(failing(), "").serve();
    let reply = served.request("GET", "/", &secret, "");
    assert_contains!(
        served.replay(reply.id(), &[]).error(),
        "no recording",
        "`record = \"errors\"`"
    );
    assert_eq!(state_has(&served, ".wrack/state.sqlite3"), "0\n");

    let served = App::single(failing(), "record = 'errors'").serve();
    let reply = served.request("GET", "/", &secret, "");
    served.replay(reply.id(), &[]).success();
    served.app.run(&["state", "export", "backup"]).success();
    assert_eq!(
        [".wrack/state.sqlite3", "backup"].map(|file| state_has(&served, file)),
        ["1\n", "0\n"]
    );

    let eight_days_ago = "UPDATE wrack_journal SET time = time - 8 * 24 * 3600 * 1000";
    sqlite3(&served.app.path(".wrack/state.sqlite3"), eight_days_ago);
    assert_contains!(served.replay(reply.id(), &[]).error(), "no recording");
    let served = served.kill().serve();
    eventually("the recording to be deleted", || {
        state_has(&served, ".wrack/state.sqlite3") == "0\n"
    });
}

#[test]
fn a_flood_of_causes_from_one_line_leaves_the_rare_ones_from_that_line() {
    let served = keeper("errors", "").serve();
    let fail = |message: String, padding: usize| {
        served
            .take(&json!([{ "panic": message }, { "say": " ".repeat(padding) }]), &[])
            .id()
            .to_owned()
    };
    let mut rare = Vec::new();
    for number in 0..400_u32 {
        let name: String = number.to_string().bytes().map(|digit| char::from(digit + 49)).collect();
        fail(format!("no user {name}"), 0);
        if number % 100 == 50 {
            rare.push(fail(format!("{name} is odd"), 1 << 20));
        }
    }
    let errors = served.errors();
    assert!(rare.iter().all(|id| errors.iter().any(|error| error["request_id"] == **id)));
}
