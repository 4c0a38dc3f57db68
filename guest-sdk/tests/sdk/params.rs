//! The tree of params, and typed access to it.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::num::NonZeroU32;

use proptest::prelude::*;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use wrack_sdk::params::{Change, DateTime, Params};
use wrack_sdk::prelude::*;
use wrack_sdk::test::Client;

use crate::mirror;

/// The value as Rust shows it, or else each fault on a line.
fn with<T: Debug>(query: &str, read: impl Fn(&Params) -> Result<T>) -> String {
    let client = Client::new(|r: &Request| match read(r.params().unwrap()) {
        Ok(value) => format!("{value:?}"),
        Err(error) => Vec::from_iter(
            error.fields().iter().map(|fault| format!("{} {}", fault.field, fault.reason)),
        )
        .join("\n"),
    });
    client.get(format!("/?{query}")).send().text().into()
}

fn required<T: DeserializeOwned + Debug>(query: &str) -> String {
    with(query, |params| params.require::<T>("a"))
}

#[test]
fn a_query_or_a_form_gives_the_tree_that_rack_does() {
    let cases: Vec<(String, Value)> =
        serde_json::from_str(include_str!("nested-params.json")).unwrap();
    let client = mirror();
    for (query, tree) in cases {
        for call in [
            client.get(format!("/?{query}")),
            client.post("/").body("application/x-www-form-urlencoded", &*query),
        ] {
            let reply = call.send();
            assert_eq!(
                if reply.status() == 400 { Value::Null } else { reply.json() },
                tree,
                "{query}"
            );
        }
    }
}

#[test]
fn the_body_comes_before_the_query() {
    assert_eq!(
        mirror()
            .post("/?a=query&b[c]=query&d=query")
            .form(&[("a", "body"), ("b", "body")])
            .send()
            .json(),
        json!({ "a": "body", "b": "body", "d": "query" })
    );
}

#[test]
fn text_becomes_each_type_strictly() {
    for (texts, flag) in [
        ("1 t TRUE y Yes oN", "true"),
        ("0 F false N no OFF", "false"),
        ("2 maybe", "a must be true or false"),
    ] {
        texts.split(' ').for_each(|text| assert_eq!(required::<bool>(&format!("a={text}")), flag));
    }
    let long = format!("a={}1", "0".repeat(100));
    for (shown, expected) in [
        (required::<i32>("a=+-12+"), "-12"),
        (required::<i32>("a=12x"), "a must be a whole number"),
        (required::<i32>("a=1.5"), "a must be a whole number"),
        (required::<i32>(&long), "a must be a whole number"),
        (required::<u8>("a=256"), "a must be a whole number from 0 to 255"),
        (required::<NonZeroU32>("a=0"), "a must be a whole number above zero"),
        (required::<f64>("a=+1.5e1"), "15.0"),
        (required::<f64>("a=NaN"), "a must be a number"),
        (required::<Date>("a=+2026-02-28"), "2026-02-28"),
        (required::<Date>("a=2026-02-30"), "a must be a date string"),
        (required::<Time>("a=09:30"), "09:30:00"),
        (required::<DateTime>("a=2026-02-28T09:30"), "2026-02-28T09:30:00"),
        (required::<String>("a=+"), r#"" ""#),
        (required::<String>("a=1&a=2"), r#""2""#),
        (required::<String>("a[]=1"), "a must be text"),
        (required::<String>("a"), "a is required"),
        (required::<NonEmpty>("a=+"), "a is required"),
        (required::<Upload>("a[name]=x&a[content_type]=x&a[bytes][]=1"), "a must be a file"),
    ] {
        assert_eq!(shown, expected);
    }
}

#[test]
fn an_empty_field_is_absent_for_all_but_strings() {
    #[derive(Debug, Deserialize)]
    #[allow(dead_code)]
    struct Form {
        text: Option<String>,
        date: Option<Date>,
        #[serde(default)]
        count: u8,
        list: Vec<u8>,
    }
    assert_eq!(
        with("text=&date=&count=&list[]=&list[]=2", Params::fill::<Form>),
        r#"Form { text: Some(""), date: None, count: 0, list: [2] }"#
    );
    assert_eq!(with("a=", |params| params.get::<bool>("a")), "None");
    assert_eq!(with("a=", |params| params.get_or("a", 7)), "7");
    assert_eq!(with("a=x", |params| params.get_or("a", 7)), "a must be a whole number");
    assert_eq!(required::<u8>("a="), "a is required");
}

#[test]
fn a_list_takes_brackets_numbers_repeats_one_value_or_none() {
    #[derive(Deserialize)]
    struct Form {
        a: Vec<u8>,
    }
    for (query, list) in [
        ("a=1&a=2", "[1, 2]"),
        ("a=1", "[1]"),
        ("", "[]"),
        ("a=", "[]"),
        ("a[]=1&a[]=2", "[1, 2]"),
        ("a[10]=3&a[9]=2&a[0]=1&a[99999999999999999999]=4", "[1, 2, 3, 4]"),
        ("a[x]=1", "a must be a list"),
        ("a=1&a=x", "a[1] must be a whole number"),
    ] {
        assert_eq!(required::<Vec<u8>>(query), list, "{query}");
        assert_eq!(with(query, |params| Ok(params.fill::<Form>()?.a)), list, "{query}");
    }
}

#[derive(Debug, Deserialize)]
#[allow(dead_code)]
struct Book {
    title: NonEmpty,
    isbn: Isbn,
    published: Date,
    cover: Cover,
    author: Author,
    editors: Vec<Author>,
    #[serde(default)]
    prices: BTreeMap<String, f32>,
    pages: u16,
}

#[derive(Debug, Deserialize)]
#[allow(dead_code)]
struct Author {
    name: String,
    born: Option<i16>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Cover {
    Hard,
    Soft,
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
struct Isbn;

impl TryFrom<String> for Isbn {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.starts_with("978").then_some(Self).ok_or("must start with 978")
    }
}

#[test]
fn every_fault_is_reported_with_its_full_name() {
    let faults = |query: &str| {
        let mut lines = Vec::from_iter(
            with(query, |params| params.require::<Book>("book")).lines().map(String::from),
        );
        lines.sort();
        lines
    };
    assert_eq!(
        faults(
            "book[isbn]=978&book[admin]=1&book[author][born]=x&book[cover]=none&book[editors][][born]=1&book[editors][][born]=y&book[prices][eur]=z"
        ),
        [
            "book[author][born] must be a whole number",
            "book[author][name] is required",
            "book[cover] must be one of hard, soft",
            "book[editors][0][name] is required",
            "book[editors][1][born] must be a whole number",
            "book[editors][1][name] is required",
            "book[pages] is required",
            "book[prices][eur] must be a number",
            "book[published] is required",
            "book[title] is required",
        ]
    );
    assert_eq!(
        faults("book[isbn]=1&book[pages]=x")[..2],
        ["book[isbn] must start with 978", "book[pages] must be a whole number"]
    );
    assert_eq!(faults(""), ["book is required"]);

    let several = |params: &Params| {
        (params.require::<u8>("a[b]"), params.get::<u8>("c"), params.require::<u8>("d[0]")).all()
    };
    assert_eq!(with("c=x&d[]=1", several), "a[b] is required\nc must be a whole number");
    assert_eq!(with("a[b]=1&d[]=2", several), "(1, None, 2)");
}

#[test]
fn the_work_does_not_multiply_with_the_rows_or_the_faults() {
    thread_local!(static READS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) });
    #[derive(Debug, Deserialize)]
    #[serde(from = "Author")]
    struct Counted;
    impl From<Author> for Counted {
        fn from(_: Author) -> Self {
            READS.set(READS.get() + 1);
            Self
        }
    }
    assert_eq!(
        with(&"a[][name]=x&a[][born]=&".repeat(2000), |params| Ok(params
            .require::<Vec<Counted>>("a")?
            .len())),
        "2000"
    );
    assert_eq!(READS.get(), 2000);
    assert_eq!(required::<Vec<u8>>(&"a[]=x&".repeat(4000)).lines().count(), 32);
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_query_gives_a_tree_or_a_400(query in r"([ab&=\[\]+é]|\[\]|%|%5B|%00|%C3){0,16}") {
        let reply = mirror().get(format!("/?{query}")).send();
        prop_assert!(matches!(reply.status().as_u16(), 200 | 400));
    }

    #[test]
    fn any_tree_fills_a_struct_or_says_why_not(query in r"(book\[(title|isbn|author|editors|prices|pages)\](|\[\]|\[0\])(|\[name\]|\[born\])(|=|=1|=x)&){0,6}") {
        let client = Client::new(|r: &Request| r.params()?.require::<Book>("book").map(|_| "filled"));
        let reply = client.get(format!("/?{query}")).send();
        prop_assert!(reply.status() == 400 || reply.json()["fields"][0]["field"].as_str().unwrap().starts_with("book"));
    }
}

#[derive(Debug, PartialEq, Deserialize, serde::Serialize)]
struct Edit {
    #[serde(skip_serializing_if = "Change::is_leave")]
    bio: Change<String>,
    #[serde(skip_serializing_if = "Change::is_leave")]
    age: Change<u8>,
}

#[test]
fn a_change_tells_absent_from_null_and_an_empty_field_clears() {
    for (query, got, as_required) in [
        ("", "None", "Leave"),
        ("a", "Some(Clear)", "Clear"),
        ("a=", "Some(Clear)", "Clear"),
        ("a=7", "Some(Set(7))", "Set(7)"),
        ("a=x", "a must be a whole number", "a must be a whole number"),
    ] {
        assert_eq!(with(query, |params| params.get::<Change<u8>>("a")), got);
        assert_eq!(required::<Change<u8>>(query), as_required);
    }
    assert_eq!(required::<Change<NonEmpty>>("a=+"), "Clear");
    assert_eq!(required::<Edit>("a[bio]=&a[age]="), r#"Edit { bio: Set(""), age: Clear }"#);
    assert_eq!(with("a", |params| params.get::<Option<u8>>("a")), "None");
}

#[test]
fn a_file_input_with_no_file_leaves_the_file() {
    let client = Client::new(|r: &Request| {
        r.params()?.require::<Change<Upload>>("avatar").map(|avatar| format!("{avatar:?}"))
    });
    assert_eq!(client.post("/").multipart(&[], &[("avatar", "", b"")]).send().text(), "Leave");
    assert_eq!(client.post("/").json(&json!({ "avatar": null })).send().text(), "Clear");
}

#[test]
fn bad_changes_are_reported_with_all_the_other_faults() {
    #[derive(Debug, Deserialize)]
    #[allow(dead_code, reason = "it is never filled")]
    struct Form {
        left: Change<u8>,
        age: Change<u8>,
        born: Change<Date>,
        edit: Change<Edit>,
        name: String,
    }
    let faults = with("age=x&born=y&edit[age]=z", Params::fill::<Form>);
    let fields = Vec::from_iter(faults.lines().filter_map(|line| line.split(' ').next()));
    assert_eq!(fields, ["age", "born", "edit[age]", "name"]);
}

fn change<T: Clone + Debug>(value: impl Strategy<Value = T>) -> impl Strategy<Value = Change<T>> {
    prop_oneof![Just(Change::Leave), Just(Change::Clear), value.prop_map(Change::Set)]
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn changes_read_back_from_json_as_they_were_written(
        edits in prop::collection::vec(
            (change("[a-z ]{0,3}"), change(any::<u8>())).prop_map(|(bio, age)| Edit { bio, age }),
            0..4,
        ),
    ) {
        let client = Client::new(|r: &Request| r.params()?.require::<Vec<Edit>>("_json").map(Json));
        let echoed = client.post("/").json(&edits).send();
        prop_assert_eq!(&serde_json::from_str::<Vec<Edit>>(echoed.text()).unwrap(), &edits);
    }
}
