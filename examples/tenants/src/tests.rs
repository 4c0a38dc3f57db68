use std::fs;

use axum::Router;
use axum::body::{Body, Bytes, to_bytes};
use axum::http::Request;
use tower::ServiceExt;
use wrack::Bundle;

use crate::api;
use crate::customers::Customers;

/// An app that is one page, with more in its manifest.
async fn bundle(page: &str, more: &str) -> Bytes {
    let folder = tempfile::tempdir().unwrap();
    let manifest = format!("[[middleware]]\nuse = 'static'\nfile = 'page.txt'\n{more}");
    fs::write(folder.path().join("wrack.toml"), manifest).unwrap();
    fs::write(folder.path().join("page.txt"), page).unwrap();
    Bundle::pack(folder.path()).await.unwrap().into()
}

async fn ask(router: &Router, method: &str, url: &str, body: Bytes) -> String {
    let request = Request::builder().method(method).uri(url).body(Body::from(body)).unwrap();
    let (head, body) = router.clone().oneshot(request).await.unwrap().into_parts();
    let body = to_bytes(body, 1000).await.unwrap();
    format!("{} {}", head.status.as_u16(), String::from_utf8_lossy(&body))
}

#[tokio::test]
async fn each_customer_uploads_an_app_and_is_metered_and_erased_alone() {
    let folder = tempfile::tempdir().unwrap();
    let customers = Customers::open(folder.path()).await.unwrap();
    let apps = Router::new().fallback_service(customers.host.clone());
    let api = api::router(customers);
    let visit =
        async |name| ask(&apps, "GET", &format!("http://{name}.localhost/"), "".into()).await;
    let manage =
        async |method, name| ask(&api, method, &format!("/customers/{name}"), "".into()).await;
    let upload =
        async |name, bundle| ask(&api, "PUT", &format!("/customers/{name}/app"), bundle).await;

    for name in ["first", "second"] {
        manage("PUT", name).await;
        assert!(upload(name, bundle(name, "").await).await.starts_with("200 version 1"));
    }
    let reaching_out = bundle("", "[databases.main]\nurl = 'sqlite://../other'").await;
    assert!(upload("first", reaching_out).await.contains("leads outside the app"));
    assert_eq!([visit("first").await, visit("second").await], ["200 first", "200 second"]);
    assert!(manage("GET", "first").await.starts_with("200 requests: 1\n"));
    assert!(manage("PUT", "%2E%2E").await.starts_with("422"));

    manage("DELETE", "first").await;
    assert!(visit("first").await.starts_with("404"));
    assert_eq!(upload("first", bundle("", "").await).await, "404 there is no such customer\n");
    assert_eq!(visit("second").await, "200 second");
}
