//! Recordings in files, which may have been edited, damaged, or made by a stranger.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use serde_json::{Value, json};
use wrack::Recording;

use crate::support::App;
use crate::support::components::{Tiny, keeper, repository};

/// An app that has `saved.json`, and that file's text.
fn saved() -> (App, String) {
    let failing = Tiny { status: 500, body: "héllo", ..Tiny::OK }.build();
    let served =
        App::single(failing, "record = 'errors'").with("saved.json", "for all to read").serve();
    served.replay(served.get("/").id(), &["--save", "saved.json"]).success();
    let text = fs::read_to_string(served.app.path("saved.json")).unwrap();
    (served.kill(), text)
}

fn fixture(name: &str) -> String {
    repository().join("tests/formats").join(name).display().to_string()
}

#[test]
fn a_file_is_private_and_loads_however_an_editor_saves_it() {
    let (app, text) = saved();
    assert_eq!(app.path("saved.json").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for content in [windows.into_bytes(), utf16] {
        app.write("saved.json", content);
        assert_eq!(app.run(&["replay", "saved.json"]).success(), "héllo");
    }
}

#[test]
fn a_damaged_or_newer_file_gets_a_clear_error() {
    let (app, text) = saved();
    let edited = |pointer: &str, value: Value| {
        let mut json: Value = serde_json::from_str(&text).unwrap();
        *json.pointer_mut(pointer).unwrap() = value;
        json.to_string().into_bytes()
    };
    for (content, problem) in [
        (Vec::new(), "not a file from `wrack replay ID --save FILE`"),
        (Tiny::OK.build(), "not text"),
        (text[..text.len() / 2].into(), "cut short"),
        (br#"{"wrack_recording": 2, "all": "new"}"#.into(), "a newer Wrack wrote it in format 2"),
        (edited("/component", json!("AGFzbQ==")), "does not match its digest"),
        (edited("/request/method", json!("G T")), "its request's method is not valid"),
        (edited("/request/mount", json!("/a?")), "its request's URL is not valid"),
        (edited("/request/headers", json!([["a\n", ""]])), "a header of its request is not valid"),
        (edited("/calls", json!(7)), "it is damaged: invalid type"),
    ] {
        app.write("bad.json", content);
        assert_contains!(app.run(&["replay", "bad.json"]).error(), "bad.json", problem);
    }
    assert_contains!(app.run(&["replay", "absent"]).error(), "neither a file nor a request's id");
}

#[test]
fn recordings_of_format_1_give_their_answers() {
    let app = App::source().with("keeper.wasm", keeper());
    app.run(&["replay", &fixture("1.chance.json")]).success();
    app.run(&["replay", &fixture("1.calls.json"), "--with", "keeper.wasm"]).success();
}

#[test]
fn no_edit_of_a_file_makes_its_reader_panic() {
    fn pointers(json: &Value, pointer: String, all: &mut Vec<String>) {
        let fields =
            json.as_object().into_iter().flatten().map(|(name, value)| (name.clone(), value));
        let items = json
            .as_array()
            .into_iter()
            .flatten()
            .enumerate()
            .map(|(at, item)| (at.to_string(), item));
        for (key, value) in fields.chain(items) {
            pointers(value, format!("{pointer}/{key}"), all);
        }
        all.push(pointer);
    }
    let sound: Value = serde_json::from_slice(&fs::read(fixture("1.calls.json")).unwrap()).unwrap();
    let mut all = Vec::new();
    pointers(&sound, String::new(), &mut all);
    let odd = json!([null, -1, u64::MAX, "", "é\u{0}?#", [], [[]], {}, { "base64": "/w==" }, { "ok": [] }]);
    let edit = (prop::sample::select(all), prop::sample::select(odd.as_array().unwrap().clone()));

    let config = Config {
        cases: 400,
        rng_seed: RngSeed::Fixed(9292),
        failure_persistence: None,
        ..Config::default()
    };
    let outcome = TestRunner::new(config).run(&prop::collection::vec(edit, 1..4), |edits| {
        let mut json = sound.clone();
        for (pointer, value) in edits {
            if let Some(place) = json.pointer_mut(&pointer) {
                *place = value;
            }
        }
        match Recording::parse(&json.to_string()) {
            Ok(recording) => {
                let again = Recording::parse(&recording.to_json()).unwrap();
                prop_assert_eq!(json!(again.timeline()), json!(recording.timeline()));
            }
            Err(error) => prop_assert_eq!(error.to_string().lines().count(), 1),
        }
        Ok(())
    });
    outcome.unwrap();
}
