//! Answers any request with that request as JSON.
//!
//! ```sh
//! wrack call --app examples/inspect '/a/b?page=2' -d 'book[tags][]=sf'
//! ```

use wrack_sdk::prelude::*;

wrack_sdk::handler!(inspect);

fn inspect(r: &Request) -> Result<impl IntoResponse> {
    let headers = r
        .headers()
        .iter()
        .map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes())));
    Ok(Json(json!({
        "method": r.method().as_str(),
        "scheme": r.scheme(),
        "authority": r.authority(),
        "mount": r.mount(),
        "path": r.path(),
        "query": r.query(),
        "headers": Vec::from_iter(headers),
        "context": { "request-id": r.context("request-id"), "client-ip": r.context("client-ip") },
        "body": String::from_utf8_lossy(r.body()),
        "params": r.params()?,
    })))
}

#[test]
fn shows_the_params_as_one_tree() {
    let reply = wrack_sdk::test::Client::new(inspect)
        .put("/a?page=2")
        .form(&[("book[tags][]", "sf")])
        .send();
    assert_eq!(reply.json()["params"], json!({ "page": "2", "book": { "tags": ["sf"] } }));
}
