//! `wrack kv`.

use std::fs::File;

use serde_json::{Value, json};

use super::{MEMORY, app};
use crate::support::Finished;

on_both_stores![an_operator_can_look_into_a_store_and_clean_it_up];

fn an_operator_can_look_into_a_store_and_clean_it_up() {
    let served = app(MEMORY, "shared_kv = 'a/\"b'").serve();
    let kv = |args: &[&str]| served.app.run(&[&["kv"], args].concat());
    let many =
        Vec::from_iter((0..1100).map(|n| json!({ "set": [null, format!("n{n:04}"), n, null] })));
    served.request("POST", "/do", &[], json!(many).to_string()).json();

    for key in ["..", "a/b?c=d&e+f %2F", "é\x1b[2J"] {
        kv(&["set", "shared:a/\"b", key, "[-1]"]).success();
        assert_eq!(served.step(json!({ "get": ["a/\"b", key] })), json!([-1]));
        assert_eq!(kv(&["get", "shared:a/\"b", key]).success(), "[-1]");
    }
    assert_eq!(kv(&["list", "shared:a/\"b"]).success(), "..\na/b?c=d&e+f %2F\né\\u{1b}[2J\n");
    assert_eq!(served.metric(r#"wrack_kv_keys{store="shared:a/\"b"}"#), Some(3.0));
    assert_eq!(kv(&["list", "app"]).success().lines().count(), 1100);
    assert_eq!(kv(&["list", "app", "--prefix", "n109"]).success().lines().count(), 10);
    let stores: Value = serde_json::from_str(&kv(&["list", "--json"]).success()).unwrap();
    assert_eq!(
        stores["stores"][0],
        json!({ "name": "app", "keys": 1100, "bytes": 8790, "limit": null })
    );

    served.app.write("input", vec![b'x'; (1 << 20) + 5]);
    let mut oversized = served.app.command(&[], &["kv", "set", "app", "large"]);
    assert_contains!(
        Finished::from(oversized.stdin(File::open(served.app.path("input")).unwrap())).error(),
        "1 MiB"
    );
    assert_contains!(kv(&["get", "app", "large"]).error(), "no such key");
    assert_contains!(kv(&["set", "app", "", "1"]).error(), "a key has");
    assert_contains!(kv(&["set", "app", "a", "1", "--ttl", "soon"]).error(), "such as 90s");
    assert_contains!(kv(&["clear", "ap"]).error(), "did you mean `app`?");

    assert_eq!(kv(&["delete", "app", "n0000"]).success(), "app: deleted 1 key.\n");
    assert_eq!(kv(&["clear", "app"]).success(), "app: deleted 1099 keys.\n");
    assert_eq!(served.step(json!({ "keys": [null, ""] })), json!([]));
    assert_eq!(served.step(json!({ "keys": ["a/\"b", ".."] })), json!([".."]));
    assert_eq!(served.metric(r#"wrack_kv_bytes{store="app"}"#), Some(0.0));
}
