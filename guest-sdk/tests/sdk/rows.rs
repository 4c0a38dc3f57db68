//! Reading a row as what it is asked for.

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
