//! Apps on a host that a program embeds.

use wrack::{Bundle, Deploy, Error, Host};

use super::site;
use crate::library::get;
use crate::support::App;

async fn bundle(version: &str) -> Bundle {
    Bundle::pack(site(version).path("")).await.unwrap()
}

#[tokio::test]
async fn an_app_is_added_removed_and_erased_on_a_running_host() {
    let state = App::empty();
    let host = Host::builder().state_folder(state.path("")).build().await.unwrap();
    let place = || wrack::App::new().path("/shop");
    host.add_app("shop", place()).await.unwrap();
    host.deploy("shop", bundle("one").await).await.unwrap();
    assert_eq!(get(&host, "/shop/public/style.css").await.body(), "one");
    assert_eq!(host.usage("shop").await.unwrap().requests, 1);
    assert!(host.add_app("other", place()).await.is_err(), "two apps are in one place");

    host.reload(Host::builder().state_folder(state.path(""))).await.unwrap();
    assert_eq!(host.apps(), ["shop"]);
    host.remove_app("shop").await.unwrap();
    assert_eq!(get(&host, "/shop").await.status(), 404);
    assert!(matches!(host.usage("shop").await, Err(Error::UnknownApp { .. })));

    host.add_app("shop", place()).await.unwrap();
    assert_eq!(get(&host, "/shop/api").await.body(), "one api");
    host.erase_app("shop").await.unwrap();
    assert!(!state.path("apps/shop").exists());
    host.add_app("shop", place()).await.unwrap();
    assert_eq!((get(&host, "/shop").await.status().as_u16(), host.version("shop")), (503, None));
}

#[tokio::test]
async fn a_host_with_no_state_folder_previews_promotes_and_rolls_back() {
    let host = Host::builder().app("shop", wrack::App::new()).build().await.unwrap();
    host.deploy("shop", bundle("one").await).await.unwrap();
    let two = bundle("two").await;
    let part = two.with_only(&host.lacking("shop", &two).await.unwrap());
    let outcome = host.deploy_with("shop", part, Deploy::new().preview()).await.unwrap();
    assert_eq!(get(&host, &outcome.preview.unwrap()).await.body(), "two");
    assert_eq!(get(&host, "/").await.body(), "one");

    host.promote("shop").await.unwrap();
    assert_eq!(get(&host, "/public/style.css").await.body(), "two");
    host.rollback("shop").await.unwrap();
    assert_eq!(get(&host, "/public/style.css").await.body(), "one");
}
