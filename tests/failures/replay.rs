//! A recorded request gives its answer again, and touches nothing.

use std::io::{Read, Write};

use serde_json::{Value, json};

use super::{SESSIONS, keeper};
use crate::data::{self, cookie, insert};
use crate::streaming::{STANDARD_02, STANDARD_03, STREAMER};
use crate::support::components::{self, probe, saying};
use crate::support::{App, Upstream};

on_both_engines![all_that_the_guest_learned_is_given_again_and_nothing_is_done];

fn all_that_the_guest_learned_is_given_again_and_nothing_is_done(url: &str) {
    let (upstream, origin) = Upstream::echoing();
    let settings = format!(
        "record = 'all'\nenv.MOOD = 'calm'\nallow_hosts = ['{origin}', 'http://127.0.0.1:1']\n{SESSIONS}\
         [[middleware]]\nuse = 'csrf'\npath = '/form'"
    );
    let served = data::app(url, &settings).serve();
    let visitor = cookie(
        &served.get(&data::url("/first", &json!([{ "remember": ["user", 7] }, { "flash": "hi" }]))),
    );
    let steps = json!([
        "now", "chance", { "variable": "MOOD" }, "csrf_field", "values",
        { "transaction": [insert(1), { "query": "SELECT * FROM notes" }] }, insert(1),
        { "unpacked": "SELECT id FROM notes" },
        { "increment": [null, "visits", 1, null] }, { "keys": [null, ""] },
        { "recall": "user" }, "flashes", { "announce": ["news", 60_000] },
        { "fetch": format!("{origin}/get") }, { "post": [format!("{origin}/post"), "body"] },
        { "fetch": "http://127.0.0.1:1/" }, { "say": "said" }, "now",
    ]);
    let reply = served.request("GET", &data::url("/form/try", &steps), &[&visitor], "");
    assert_contains!(
        reply.text(),
        "calm",
        "_csrf",
        "UniqueViolation",
        "at /post",
        "ConnectionRefused"
    );
    let id = served.recorded("/form/try");

    served.sql("DELETE FROM notes");
    let replayed = served.replay(&id, &[]);
    assert_eq!(replayed.stderr, "said\nThe answer on version 1 is the recorded one.\n");
    assert_eq!(replayed.success(), reply.text());
    assert_eq!((served.notes(), upstream.bodies().len()), (vec![], 2));
    assert_eq!(served.settled_log().matches("said").count(), 1);

    served.replay(&id, &["--save", "saved.json"]).success();
    let elsewhere =
        App::source().with("saved.json", std::fs::read(served.app.path("saved.json")).unwrap());
    drop(served);
    assert_eq!(elsewhere.run(&["replay", "saved.json"]).success(), reply.text());
    assert_eq!((elsewhere.path("").read_dir().unwrap().count(), upstream.bodies().len()), (1, 2));
}

#[test]
fn standard_and_streaming_components_replay_exactly() {
    let (upstream, origin) = Upstream::echoing();
    for (component, is_standard) in
        [(&*STANDARD_02, true), (&*STANDARD_03, true), (&*STREAMER, false)]
    {
        let served = App::single(
            component,
            &format!("record = 'all'\nenv.A = 'b'\nallow_hosts = '{origin}'"),
        )
        .serve();
        let mut talk = served.connect();
        talk.start("POST", "/echo", &["transfer-encoding: chunked"], "")
            .send("3\r\none\r\n")
            .await_text("one");
        talk.send("3\r\ntwo\r\n0\r\n\r\n").await_text("0\r\n\r\n");
        assert_eq!(served.replay(&served.recorded("/echo"), &[]).success(), "onetwo");

        let fetch = format!("/fetch?127.0.0.1:{}", upstream.port);
        let urls = ["/bytes?9", "/size", "/silent", "/chance", "/headers?", &fetch];
        for url in &urls[..if is_standard { 6 } else { 3 }] {
            let reply = served.request("PUT", url, &["x-odd: é"], "body");
            let replayed = served.replay(&served.recorded(url.split('?').next().unwrap()), &[]);
            assert!(!replayed.stderr.contains("note:"), "{replayed:?}");
            assert_eq!(replayed.success(), reply.text(), "{url}");
        }
        if is_standard {
            assert_ne!(served.get("/chance").text(), served.get("/chance").text());
        }
    }
    assert_eq!(upstream.bodies().len(), 2);
}

#[test]
fn a_failure_is_replayed_with_its_cause() {
    let served = keeper("errors", "timeout = '2s'").serve();
    let endless =
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n";
    for (step, status, cause) in [
        (
            json!({ "number": "x" }),
            500,
            "invalid digit found in string, at tests/fixtures/keeper/src/lib.rs:",
        ),
        (json!({ "panic": "oh no" }), 500, "after a panic: oh no"),
        (json!({ "query": endless }), 504, "no answer in 2s"),
    ] {
        let reply = served.take(&json!([insert(1), { "execute": "DELETE FROM notes" }, step]), &[]);
        let replayed = served.replay(reply.id(), &["-i"]);
        assert_contains!(replayed.stderr, cause);
        assert!(replayed.stdout.starts_with(&format!("HTTP/1.1 {status} ")), "{replayed:?}");
        assert!(replayed.success().ends_with(&format!("\n\n{}", reply.text())));
    }
    served.take(&json!([]), &[]);
    assert_eq!(served.list("recordings", "recordings").len(), 3, "a success is not recorded");
    assert_eq!(served.errors().len(), 3, "a replay is no failure");
}

#[test]
fn other_code_gets_the_answers_to_the_calls_that_match_and_stops_at_the_first_that_does_not() {
    let served = keeper("errors", "").serve();
    let read = |id| json!({ "bind": ["SELECT count(*) AS n FROM notes WHERE id = ?", [id]] });
    let reply = served.take(&json!([read(1), insert(1), read(1), read(2), "trap"]), &[]);
    served.app.write("fixed.wasm", saying("fixed"));
    let replayed = served.replay(reply.id(), &["--with", "fixed.wasm"]);
    assert_eq!(replayed.stdout, "fixed");
    assert_contains!(replayed.failure(), "not the recorded one, in its status", "replayed: 200 OK");
    served.deploy(saying("deployed"), &[]).success();
    assert_eq!(served.replay(reply.id(), &["--on", "2"]).stdout, "deployed");
    assert_contains!(served.replay(reply.id(), &["--on", "3"]).error(), "no version 3");
    assert_contains!(served.replay(reply.id(), &[]).stderr, "on version 1 is the recorded one");

    // The keeper's steps are its code, so a recording with other steps is one of other code.
    served.replay(reply.id(), &["--save", "saved.json", "--no-component"]).success();
    let mut saved: Value =
        serde_json::from_slice(&std::fs::read(served.app.path("saved.json")).unwrap()).unwrap();
    served.app.write("keeper.wasm", components::keeper());
    saved["request"]["body"]["content"] =
        json!([read(2), read(1), read(1), read(2), read(3)]).to_string().into();
    served.app.write("saved.json", saved.to_string());
    assert_contains!(served.replay("saved.json", &[]).error(), "--with");
    assert_contains!(
        served.replay("saved.json", &["--with", "keeper.wasm"]).error(),
        "no recorded answer for sql.query SELECT count(*) AS n FROM notes WHERE id = ? with 3\n"
    );
}

#[test]
fn a_recording_that_cannot_be_exact_says_why() {
    let served = App::probe("reuse", "record = 'all'").serve();
    served.get("/first");
    assert!(!served.replay(&served.recorded("/first"), &[]).stderr.contains("note"));

    served.get("/count");
    assert_contains!(served.replay(&served.recorded("/count"), &[]).failure(), "reused instance");
    served.request("POST", "/body", &[], vec![b'x'; 3 << 20]);
    assert_contains!(
        served.replay(&served.recorded("/body"), &[]).failure(),
        "limit of 2 MiB",
        "request's body"
    );
    served.get("/bytes?2000000");
    let replayed = served.replay(&served.recorded("/bytes"), &[]);
    assert_contains!(replayed.stderr, "limit of 1 MiB");
    assert_eq!(replayed.success().len(), 2_000_000);

    let writable = "record = 'all'\ndirs.'/out' = { path = 'out', writable = true }";
    let served = App::probe("request", writable).with("out/file", "old").serve();
    served.request("POST", "/write?/out/file", &[], "new");
    served.get("/read?/out/file");
    served.app.write("out/file", "new");
    let replayed = served.replay(&served.recorded("/read"), &[]);
    assert_contains!(replayed.stderr, "It used folders");
    assert_eq!(replayed.success(), "new");
    served.app.write("out/file", "later");
    served.replay(&served.recorded("/write"), &[]).failure();
    assert_eq!(std::fs::read(served.app.path("out/file")).unwrap(), b"later");

    served.app.write("probe.wasm", probe());
    let here = served.replay(&served.recorded("/read"), &["--with", "probe.wasm"]);
    assert!(!here.stdout.contains("later"), "a replay away from its host has no folders");
}

#[test]
fn a_timeout_in_the_middle_of_an_upstreams_body_is_replayed() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let origin = format!("http://{}", listener.local_addr().unwrap());
    let served = keeper("errors", &format!("timeout = '1s'\nallow_hosts = '{origin}'")).serve();
    let reply = std::thread::scope(|scope| {
        let asking = scope.spawn(|| served.take(&json!([{ "fetch": origin }]), &[]));
        let (mut stream, _) = listener.accept().unwrap();
        assert!(stream.read(&mut [0; 1000]).unwrap() > 0);
        stream.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nhalf").unwrap();
        asking.join().unwrap()
    });
    assert_eq!(
        (reply.status, served.replay(reply.id(), &[]).success()),
        (504, reply.text().into())
    );
}
