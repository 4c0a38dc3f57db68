//! Reading a row as what it is asked for.

use std::collections::BTreeMap;

use proptest::prelude::*;
use serde::Deserialize;
use wrack_sdk::params::Change;
use wrack_sdk::prelude::*;

const DB: Database = Database::new("main");

#[derive(Debug, PartialEq, Deserialize)]
struct Flattened<T> {
    #[serde(flatten)]
    inner: T,
}

#[derive(Debug, PartialEq, Deserialize)]
struct Field<T> {
    value: T,
}

fn flattened<T: serde::de::DeserializeOwned>(sql: &str) -> Result<Vec<T>> {
    Ok(DB.all::<Flattened<Field<T>>>(sql, ())?.into_iter().map(|row| row.inner.value).collect())
}

#[test]
fn a_flattened_field_takes_each_form_of_its_type_in_every_row() {
    let flags = "SELECT 1 AS other, column1 AS value FROM (VALUES (1), (NULL), (0))";
    assert_eq!(flattened::<Option<bool>>(flags).unwrap(), [Some(true), None, Some(false)]);
    assert_eq!(flattened::<bool>("SELECT EXISTS (SELECT 1) AS value").unwrap(), [true]);
    assert_eq!(
        flattened::<String>(r#"SELECT '{"value":"a"}' AS value"#).unwrap(),
        [r#"{"value":"a"}"#]
    );
    let times =
        flattened::<Vec<Timestamp>>("SELECT 1, json_array(datetime(0, 'unixepoch')) AS value");
    assert_eq!(times.unwrap(), [[Timestamp::UNIX_EPOCH]]);
}

#[test]
fn a_flattened_field_that_does_not_fit_is_named() {
    let error = flattened::<bool>("SELECT 2 AS other, 2 AS value").unwrap_err().to_string();
    assert!(error.contains("`value`: invalid type: integer `2`"), "{error}");
}

#[test]
fn one_column_is_a_value_if_it_can_be_and_otherwise_a_row() {
    assert_eq!(DB.one::<Vec<String>>(r#"SELECT '["a","b"]'"#, ()).unwrap(), ["a", "b"]);
    assert_eq!(DB.one::<Vec<String>>("SELECT '[a'", ()).unwrap(), ["[a"]);
    assert_eq!(DB.one::<(String,)>(r#"SELECT '["a"]'"#, ()).unwrap().0, r#"["a"]"#);
    assert_eq!(DB.one::<[u8; 2]>(r"SELECT '\x01ff'", ()).unwrap(), [1, 255]);
    assert_eq!(DB.one::<i64>("SELECT floor(2.5)", ()).unwrap(), 2);
    assert!(DB.one::<[u8; 2]>("SELECT x'010203'", ()).is_err());
}

#[test]
fn a_change_leaves_clears_or_sets_its_column() {
    #[derive(Deserialize)]
    struct User {
        bio: Option<String>,
    }
    impl Model for User {
        const TABLE: &str = "users";
    }
    #[derive(serde::Serialize)]
    struct Edit {
        bio: Change<&'static str>,
    }
    impl Fields for Edit {}

    wrack_sdk::test::run_sql(
        "main",
        "CREATE TABLE users (id INTEGER PRIMARY KEY, bio DEFAULT 'new')",
    );
    assert_eq!(User::insert(&Edit { bio: Change::Leave }).unwrap().bio.unwrap(), "new");
    for (bio, stored) in
        [(Change::Set("a"), Some("a")), (Change::Leave, Some("a")), (Change::Clear, None)]
    {
        assert_eq!(User::update(1, &Edit { bio }).unwrap().unwrap().bio.as_deref(), stored);
    }
    assert!(DB.execute("UPDATE users SET bio = ?", [Change::<u8>::Leave]).is_err());
    assert!(serde_json::to_value(Change::<u8>::Leave).is_err());
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Article<A> {
    id: i64,
    author: A,
}

#[derive(Debug, PartialEq, Deserialize)]
struct Author {
    name: String,
    is_admin: bool,
    employer: Option<Field<i64>>,
}

fn fault<T: serde::de::DeserializeOwned + std::fmt::Debug>(sql: &str) -> String {
    let error = DB.one::<T>(sql, ()).unwrap_err().to_string();
    error.split_once(": ").unwrap().1.into()
}

#[test]
fn a_column_with_the_fields_own_name_wins() {
    let sql = r#"SELECT 1 AS id, 2 AS author__value, '{"value":3}' AS author"#;
    let article = DB.one::<Flattened<Article<Field<i64>>>>(sql, ()).unwrap().inner;
    assert_eq!(article.author.value, 3);
}

#[test]
fn a_nested_column_is_read_as_any_other_is() {
    let lists = DB.one::<Field<Field<Vec<u32>>>>("SELECT '[1]' AS value__value", ()).unwrap();
    assert_eq!(lists.value.value, [1]);
    let sql = "SELECT 1 AS id, datetime(0, 'unixepoch') AS author__value";
    let times = DB.one::<Article<Box<Field<Timestamp>>>>(sql, ()).unwrap();
    assert_eq!(times.author.value, Timestamp::UNIX_EPOCH);
}

#[test]
fn each_of_several_flattened_structs_finds_its_nested_ones() {
    #[derive(Deserialize)]
    struct Both {
        #[serde(flatten)]
        first: Field<Field<bool>>,
        #[serde(flatten)]
        second: Second,
    }
    #[derive(Deserialize)]
    struct Second {
        author: Option<Field<Field<Vec<String>>>>,
    }
    let sql = r#"SELECT '["a"]' AS author__value__value, 1 AS value__value"#;
    let both = DB.one::<Both>(sql, ()).unwrap();
    assert!(both.first.value.value);
    assert_eq!(both.second.author.unwrap().value.value, ["a"]);
}

#[test]
fn names_with_two_underscores_stay_flat_unless_a_struct_wants_them() {
    #[derive(Deserialize)]
    struct Flat {
        a: Option<String>,
        #[serde(rename = "a__b")]
        b: i64,
        #[serde(flatten)]
        rest: BTreeMap<String, i64>,
    }
    let sql = "SELECT 1 AS a__b, 2 AS c__d";
    let flat = DB.one::<Flat>(sql, ()).unwrap();
    assert_eq!((flat.a, flat.b, flat.rest), (None, 1, [("c__d".into(), 2)].into()));
    assert_eq!(DB.one::<serde_json::Value>(sql, ()).unwrap(), json!({ "a__b": 1, "c__d": 2 }));
    assert_eq!(DB.one::<BTreeMap<String, String>>(sql, ()).unwrap()["a__b"], "1");
    assert_eq!(DB.one::<(i64, i64)>(sql, ()).unwrap(), (1, 2));
}

#[test]
fn a_nested_field_that_does_not_fit_is_named_by_its_column() {
    type Twice = Article<Option<Field<Field<bool>>>>;
    for (columns, expected) in [
        ("2 AS author__value__value", "`author__value__value`: invalid type: integer `2`"),
        ("1 AS author__value__other", "missing field `author__value__value`"),
        ("1 AS author__other", "missing field `author__value`"),
        ("1 AS author__other, NULL AS author__value__value", "`author__value__value` is NULL"),
    ] {
        let fault = fault::<Twice>(&format!("SELECT 1 AS id, {columns}"));
        assert!(fault.starts_with(expected), "{fault}");
    }
    let fault = fault::<Flattened<Twice>>("SELECT 1 AS id, 2 AS author__value__value");
    assert!(fault.starts_with("`author__value__value`: invalid type"), "{fault}");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, ..crate::seeded() })]

    #[test]
    fn a_left_join_reads_the_same_with_and_without_flatten(
        authors in prop::collection::vec(
            prop::option::of(("[a-z]{0,2}", any::<bool>(), prop::option::of(0..3_i64))),
            1..5,
        ),
        order in Just(vec![0, 1, 2, 3]).prop_shuffle(),
    ) {
        let columns = [
            "1 AS id",
            "column1 AS author__name",
            "column2 AS author__is_admin",
            "column3 AS author__employer__value",
        ];
        let columns = Vec::from_iter(order.iter().map(|&at| columns[at])).join(", ");
        let rows = Vec::from_iter(authors.iter().map(|author| match author {
            Some((name, is_admin, employer)) => format!("('{name}', {is_admin}, {})", json!(employer)),
            None => "(NULL, NULL, NULL)".into(),
        }));
        let sql = format!("SELECT {columns} FROM (VALUES {})", rows.join(", "));
        let expected = Vec::from_iter(authors.into_iter().map(|author| {
            let (name, is_admin, employer) = author?;
            Some(Author { name, is_admin, employer: employer.map(|value| Field { value }) })
        }));

        let plain = DB.all::<Article<Option<Author>>>(&sql, ()).unwrap();
        prop_assert_eq!(&Vec::from_iter(plain.into_iter().map(|row| row.author)), &expected);
        let outer = DB.all::<Flattened<Article<Option<Author>>>>(&sql, ()).unwrap();
        prop_assert_eq!(&Vec::from_iter(outer.into_iter().map(|row| row.inner.author)), &expected);
        let inner = DB.all::<Article<Option<Flattened<Author>>>>(&sql, ()).unwrap();
        prop_assert_eq!(&Vec::from_iter(inner.into_iter().map(|row| Some(row.author?.inner))), &expected);
    }
}
