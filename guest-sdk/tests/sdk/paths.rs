//! Named paths.

use proptest::prelude::*;
use serde::{Deserialize, Serialize};
use wrack_sdk::prelude::*;
use wrack_sdk::test::Client;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Filter {
    text: String,
    ids: Vec<u32>,
    rows: Vec<(u8, bool)>,
    limit: Option<i64>,
}

fn made(make: impl Fn() -> String) -> String {
    Client::new(move |_: &Request| make()).mounted_at("/m").get("/m").https().send().text().into()
}

#[test]
fn a_path_is_below_the_mount_and_takes_a_format_and_a_query() {
    assert_eq!(made(|| path!().to_string()), "/m");
    assert_eq!(
        made(|| path!("books", 7, None::<u8>)
            .format(Format::JSON)
            .query("q", "a&b")
            .query("none", None::<u8>)
            .url()),
        "https://localhost/m/books/7.json?q=a%26b"
    );
    assert_eq!(made(|| path!("users", "..", "").to_string()), "/m/users/-/-");
    assert_eq!(Client::new(|_: &Request| path!().to_string()).get("/x").send().text(), "/");
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_generated_path_routes_back_to_its_arguments(
        (id, uuid) in any::<(i64, u128)>(),
        name in r"[^\x00.]\PC{0,8}(|\.json|/\.\.|%41)",
        rest in r"([a-zé %?#]{1,3}(\.xml)?/){0,3}",
        (text, ids, rows, limit) in (r"\PC{0,8}", any::<Vec<u32>>(), prop::collection::vec(any::<(u8, bool)>(), 0..13), any::<Option<i64>>()),
    ) {
        let uuid = Uuid::from_u128(uuid);
        let rest = Rest(rest.trim_end_matches('/').into());
        let filter = Filter { text, ids, rows, limit };
        let url = made(|| path!("books", id, uuid, name, rest).query("filter", &filter).to_string());
        let client = Client::new(|r: &Request| {
            r.get("books", |id: i64, uuid: Uuid, name: String, rest: Rest| {
                Ok(format!("{:?}", (id, uuid, name, rest, r.params()?.require::<Filter>("filter")?)))
            })
        });
        let reply = client.mounted_at("/m").get(url).send();
        prop_assert_eq!(reply.text(), format!("{:?}", (id, uuid, &name, &rest, &filter)));
    }
}
