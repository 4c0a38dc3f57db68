//! The key-value stores.

use std::thread;

use serde_json::json;

use super::{MEMORY, another, app, steps};
use crate::support::components::{keeper, padded};
use crate::support::eventually;

on_both_stores![
    a_store_is_one_handlers_unless_it_is_shared_by_name,
    a_value_outlives_swaps_and_kills_and_is_seen_by_wrack_call,
    increments_and_swaps_lose_nothing_under_contention,
    an_expired_key_is_absent_to_every_call,
    keys_are_text_and_everything_has_a_limit,
];

fn a_store_is_one_handlers_unless_it_is_shared_by_name() {
    let other = another("other", "databases = 'main'\nshared_kv = ['app']");
    let served = app(MEMORY, &format!("shared_kv = ['app', 'mine']\n{other}")).serve();
    served.get(&steps!("/do", { "set": [null, "k", "own", null] }, { "set": ["app", "k", "ours", null] })).json();

    let seen = served.get(&steps!("/other/try", { "get": [null, "k"] }, { "get": ["app", "k"] }, { "get": ["mine", "k"] })).json();
    assert_eq!(json!([seen[0], seen[1]]), json!([null, "ours"]));
    assert_contains!(seen[2]["error"].as_str().unwrap(), r#"shared_kv = ["mine"]"#);
}

fn a_value_outlives_swaps_and_kills_and_is_seen_by_wrack_call() {
    let served = app(MEMORY, "").serve();
    let count = steps!("/do", { "increment": [null, "n", 1, null] });
    assert_eq!(served.get(&count).text(), "[1]");
    served.deploy(padded(keeper(), 1), &[]).success();
    assert_eq!(served.app.run(&["call", &count]).success(), "[2]");
    assert_eq!(served.get(&count).text(), "[3]");
    assert_eq!(served.kill().serve().get(&count).text(), "[4]");
}

fn increments_and_swaps_lose_nothing_under_contention() {
    let served = app(MEMORY, "").serve();
    let winners = thread::scope(|scope| {
        let race = |n: usize| {
            let url = steps!("/do", { "swap": [null, "lock", null, n] }, { "increment": [null, "n", 2, null] }, { "append": [null, "list", n] });
            let served = &served;
            scope.spawn(move || served.get(&url).json()[0] == true)
        };
        let racers: Vec<_> = (0..20).map(race).collect();
        racers.into_iter().filter_map(|racer| racer.join().unwrap().then_some(())).count()
    });
    assert_eq!((winners, served.step(json!({ "get": [null, "n"] }))), (1, json!(40)));
    assert_eq!(served.step(json!({ "get": [null, "list"] })).as_array().unwrap().len(), 20);
    assert_eq!(served.step(json!({ "swap": [null, "n", 40, null] })), true);
    assert_eq!(served.step(json!({ "delete": [null, "n"] })), false);
}

fn an_expired_key_is_absent_to_every_call() {
    let served = app(MEMORY, "").serve();
    served.step(json!({ "set": [null, "kept", 1, u64::MAX] }));
    served.step(json!({ "set": [null, "brief", 1, 50] }));
    assert_eq!(served.step(json!({ "increment": [null, "window", 5, 50] })), 5);
    // Each increment would put the end off, if it renewed the expiry.
    eventually("the window to end", || {
        served.step(json!({ "increment": [null, "window", 1, 60_000] })) == 1
    });

    assert_eq!(served.step(json!({ "keys": [null, ""] })), json!(["kept", "window"]));
    assert_eq!(served.step(json!({ "get": [null, "brief"] })), json!(null));
    assert_eq!(served.step(json!({ "swap": [null, "brief", null, 2] })), true);
}

fn keys_are_text_and_everything_has_a_limit() {
    let served = app(MEMORY, "").serve();
    for key in ["a", "a%", "a_b", "a\u{10ffff}z", "ab", "b", "A"] {
        served.step(json!({ "set": [null, key, i64::MAX, null] }));
    }
    assert_eq!(
        served.step(json!({ "keys": [null, "a"] })),
        json!(["a", "a%", "a_b", "ab", "a\u{10ffff}z"])
    );
    assert_eq!(served.step(json!({ "keys": [null, "a_"] })), json!(["a_b"]));
    served.step(json!({ "set": [null, "text", "one", null] }));
    for (step, expected) in [
        (json!({ "get": [null, ""] }), "a key has"),
        (json!({ "set": [null, "k".repeat(513), 1, null] }), "a key has"),
        (json!({ "set": [null, "k", "v".repeat(1 << 20), null] }), "at most 1 MiB"),
        (json!({ "increment": [null, "a", 1, null] }), "overflows"),
        (json!({ "increment": [null, "text", 1, null] }), "not a whole number"),
    ] {
        assert_contains!(served.step(step)["error"], expected);
    }
}
