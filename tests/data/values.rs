//! Values of every type make a round trip through a real component, and PostgreSQL judges SQLite.

use std::fs;
use std::sync::LazyLock;

use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use serde_json::{Value, json};

use super::cookie;
use crate::support::components::{build, repository};
use crate::support::{App, Code, Postgres, Served, sqlite3};

/// The order of these is PostgreSQL's own, and is not promised to be SQLite's.
const UNORDERED: &[&str] = &["document", "point", "scores", "tags", "numbers"];

fn table(url: &str) -> String {
    let (bytes, decimal, tags, numbers) = if url.starts_with("sqlite") {
        ("BLOB", "TEXT COLLATE decimal", "TEXT", "JSONB")
    } else {
        ("BYTEA", "NUMERIC", "TEXT[]", "BIGINT[]")
    };
    format!(
        "CREATE TABLE samples (id BIGINT PRIMARY KEY, small SMALLINT, whole BIGINT, count BIGINT,
        maybe INTEGER, single REAL, float DOUBLE PRECISION, flag BOOLEAN, words TEXT, bytes {bytes},
        digest {bytes}, moment TIMESTAMPTZ, day DATE, hour TIME, amount {decimal}, uuid UUID,
        document JSONB, point JSONB, scores TEXT, tags {tags}, numbers {numbers})"
    )
}

/// The fixture `samples`, on a database that has no tables yet.
pub(super) fn app(url: &str) -> App {
    static SAMPLES: LazyLock<Vec<u8>> = LazyLock::new(|| build("tests/fixtures/samples"));
    static CODE: Code = Code::new();
    let settings = format!(
        "kv = true\nsession = true\ndatabases = 'main'\n[databases.main]\nurl = '{url}'\n\
         [[middleware]]\nuse = 'session'\nidle_timeout = '100y'\nmax_age = '100y'"
    );
    App::single(&*SAMPLES, &settings).compiled_once(&CODE)
}

/// Often one of a few, so that rows are equal, and otherwise any.
fn usually<T>(few: &[T], any: impl Strategy<Value = T> + 'static) -> BoxedStrategy<T>
where
    T: Clone + std::fmt::Debug + 'static,
{
    prop_oneof![prop::sample::select(few.to_vec()), any].boxed()
}

fn texts() -> impl Strategy<Value = String> {
    let tricky =
        ["", "007", "NULL", r#"["a","b"]"#, r#"{"a":"\"}"#, "2026-01-01 00:00:00", r"\x41"];
    usually(&tricky.map(String::from), r#"[a-cA-C ,'"\\?{}\r\né🦀]{0,8}"#)
}

fn floats() -> impl Strategy<Value = f64> {
    use proptest::num::f64::{NEGATIVE, NORMAL, POSITIVE, SUBNORMAL};
    let sevenths = (0..200).prop_map(|n| f64::from(n) * 1.1 / 7.0);
    usually(
        &[0.0, 1.0, 0.1, f64::MAX],
        prop_oneof![sevenths, POSITIVE | NEGATIVE | NORMAL | SUBNORMAL],
    )
}

fn times() -> impl Strategy<Value = jiff::Timestamp> {
    let seconds = usually(&[-1, 0, 1_800_000_000], -62_135_596_800..253_000_000_000_i64);
    (seconds, usually(&[0, 0, 500_000], 0..1_000_000_i64)).prop_map(|(seconds, micros)| {
        jiff::Timestamp::from_microsecond(seconds * 1_000_000 + micros).unwrap()
    })
}

fn sample() -> impl Strategy<Value = Value> {
    let numbers = (
        any::<i16>(),
        usually(&[i64::MIN, i64::MAX, 1 << 31], any::<i64>()),
        any::<u32>(),
        any::<Option<i32>>(),
        usually(&[0.1, 7.038_531e-26, f32::MAX], -1e6..1e6_f32),
        floats(),
        any::<bool>(),
        usually(
            &["12.5", "12.50", "9", "-0.00"].map(String::from),
            r"-?[1-9][0-9]{0,12}(\.[0-9]{1,12})?",
        ),
    );
    let others = (
        texts(),
        usually(&[vec![], b"[1]".to_vec()], vec(any::<u8>(), 0..12)),
        usually(&[*b"[1,2,33]"], any::<[u8; 8]>()),
        [times(), times()],
        any::<u128>(),
    );
    let compounds = (
        prop_oneof![
            Just(Value::Null),
            any::<i64>().prop_map(Value::from),
            texts().prop_map(Value::from),
            (texts(), -1e9..1e9)
                .prop_map(|(text, number)| json!({ "b": [text, null], "a": number })),
        ],
        (floats(), prop::option::of(texts())),
        btree_map(texts(), texts(), 0..3),
        vec(texts(), 0..3),
        vec(any::<i64>(), 0..3),
    );
    (numbers, others, compounds).prop_map(|(numbers, others, compounds)| {
        let (small, whole, count, maybe, single, float, flag, amount) = numbers;
        let (words, bytes, digest, [moment, other], uuid) = others;
        let (document, (x, label), scores, tags, numbers) = compounds;
        let civil = jiff::tz::Offset::UTC.to_datetime(other);
        json!({
            "small": small, "whole": whole, "count": count, "maybe": maybe, "single": single, "float": float,
            "flag": flag, "words": words, "bytes": bytes, "digest": digest, "moment": moment,
            "day": civil.date(), "hour": civil.time(), "amount": amount, "uuid": format!("{uuid:032x}"),
            "document": document, "point": { "x": x, "label": label }, "scores": scores, "tags": tags,
            "numbers": numbers,
        })
    })
}

fn batch(runner: &mut TestRunner) -> String {
    let mut samples = vec(sample(), 12).new_tree(runner).unwrap().current();
    samples.iter_mut().zip(0..).for_each(|(sample, id)| sample["id"] = id.into());
    json!(samples).to_string()
}

/// Checks what is stored, and returns how the database ranks each value.
#[track_caller]
fn check_and_rank(served: &Served, samples: &str, cookie: &str) -> Vec<Value> {
    served.request("POST", "/check", &[cookie], samples).json();
    let mut ranks: Vec<Value> =
        serde_json::from_value(served.request("POST", "/rank", &[], samples).json()).unwrap();
    let written: Value = serde_json::from_str(samples).unwrap();
    for (id, columns) in ranks.iter_mut().enumerate() {
        for (column, rank) in columns.as_object_mut().unwrap() {
            let is_null = column == "maybe" && written[id][column].is_null();
            let is_found = rank[0].as_array().unwrap().contains(&id.into());
            assert!(is_found || is_null, "`{column} = ?` misses {}", written[id][column]);
            if UNORDERED.contains(&&**column) {
                rank[1].take();
            }
        }
    }
    ranks
}

#[test]
fn every_type_comes_back_equal_and_compares_alike_on_both_engines() {
    let Some(server) = Postgres::shared() else { return };
    let hosts = ["sqlite://db.sqlite3", &server.database()].map(|url| {
        let app = app(url);
        app.run(&["db", "console", &table(url)]).success();
        app.serve()
    });
    let mut runner = TestRunner::deterministic();
    for _ in 0..6 {
        let samples = batch(&mut runner);
        let [sqlite, postgres] = hosts.each_ref().map(|served| {
            let written = served.request("POST", "/write", &[], &samples);
            written.json();
            served.request("POST", "/swap", &[], &samples).json();
            check_and_rank(served, &samples, &cookie(&written))
        });
        for (sqlite, postgres) in sqlite.iter().zip(&postgres) {
            assert_eq!(sqlite, postgres, "{samples}");
        }
    }
}

#[test]
fn what_the_first_release_wrote_reads_and_compares_alike_on_both_engines() {
    let (Some(server), Some(())) = (Postgres::shared(), crate::support::program("sqlite3")) else {
        return;
    };
    let stored = |name: &str| {
        fs::read_to_string(repository().join("tests/formats/values-0.1.0").join(name)).unwrap()
    };
    let url = server.database();
    server.run_file(&url, &stored("postgres.sql"));
    let [mut sqlite, mut postgres] = ["sqlite://db.sqlite3", &url].map(|url| {
        let app = app(url).with(".wrack/state.sqlite3", "");
        sqlite3(&app.path(".wrack/state.sqlite3"), &stored("state.sql"));
        sqlite3(&app.path("db.sqlite3"), &stored("sqlite.sql"));
        check_and_rank(
            &app.serve(),
            &stored("samples.json"),
            &format!("cookie: {}", stored("cookie").trim()),
        )
    });
    // That release had no collation for decimals, and an array that it stored as JSON has no order.
    for ranks in sqlite.iter_mut().chain(&mut postgres) {
        ranks["amount"].take();
        ranks["digest"][1].take();
    }
    assert_eq!(sqlite, postgres);
}

#[test]
fn a_column_of_any_type_can_be_in_a_row() {
    let Some(server) = Postgres::shared() else { return };
    let url = server.database();
    let table = "CREATE TYPE mood AS ENUM ('calm'); CREATE DOMAIN sizes AS int[];
        CREATE TABLE odd (grid int[][], moods mood[], sizes sizes, blobs bytea[], documents jsonb[],
            amounts numeric[], times timestamptz[], address inet, addresses inet[], span interval,
            words tsvector, until timestamptz)";
    server.ask_in(&url, table);
    let served = super::app(&url, "").serve();
    let row = json!([
        [[1, null], [3, 4]], ["calm"], [], [[0, 92]], [{ "a": [1] }, "b"], ["1.50"], ["2026-01-01T00:00:00Z"],
        "10.0.0.1", ["::1/64"], "1 day", "'a' 'b'", "infinity"
    ]);
    let sql = format!("INSERT INTO odd VALUES ({}) RETURNING *", ["?"; 12].join(", "));
    let returned = served.step(json!({ "bind": [sql, row] }));
    assert_eq!(
        server.ask_in(
            &url,
            "SELECT grid, moods, sizes, blobs, documents[2], amounts, addresses FROM odd"
        ),
        r#"{{1,NULL},{3,4}}|{calm}|{}|{"\\x005c"}|"b"|{1.50}|{::1/64}"#
    );
    let names = "grid moods sizes blobs documents amounts times address addresses span words until";
    let expected: Value = names.split(' ').zip(row.as_array().unwrap().iter().cloned()).collect();
    assert_eq!(returned, json!([expected]));
    assert_eq!(
        served.step(json!({ "bind": ["SELECT * FROM odd WHERE 3 = ANY (?)", [[2, 3]]] })),
        returned
    );
}
