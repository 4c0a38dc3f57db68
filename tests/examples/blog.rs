//! `examples/blog`. The browser leaves its screenshots in the target folder, under `tmp/screenshots`.

use crate::support::components::padded;
use crate::support::{App, Browser};

on_both_engines![one_action_answers_in_html_or_json];

fn app() -> App {
    App::example("blog", &["site", "admin"])
}

fn one_action_answers_in_html_or_json(url: &str) {
    let served = app().with(".env", format!("DATABASE_URL={url}")).serve();
    assert_contains!(served.get("/").text(), "Where the state lives", "1 comment\n");
    let url = "/articles/change-this-site-while-it-runs";
    let json = served.request("GET", url, &["accept: application/json"], "");
    assert_eq!(json.json()["comments"][0]["author"], "Sample comment");
    assert_eq!(served.get(&format!("{url}.json")).json(), json.json());
    assert_eq!(served.get("/articles/a-draft").status, 404);
    served.request("POST", &format!("{url}/comments"), &[], "").failed_with(403);
    assert_eq!(served.get("/admin/articles/1/edit").header("location"), Some("/admin/session/new"));
}

#[test]
fn a_visitor_and_the_author_use_it_in_a_browser() {
    let Some(mut browser) = Browser::open("about:blank") else { return };
    let served = app().serve();
    let home = format!("http://{}/", served.address);

    browser.visit(&home);
    assert_contains!(served.app.run(&["call", "--schedule", "promotion"]).success(), "1 visitor.");
    browser.visit(&home);
    assert_eq!(browser.text(".flash"), "Have you read “Change this site while it runs”?");
    browser.photograph("home", 1000);
    browser.follow(".teaser a");
    assert_eq!(browser.text(".flash"), "");

    let comment = "<script>document.title = 'run'</script>\nSecond line";
    browser.fill("#body", comment);
    browser.follow("#send");
    assert_eq!(
        [browser.text(".error"), browser.text("#body")],
        ["Name must not be blank.", comment]
    );
    browser.photograph("article", 1000);
    browser.fill("#author", "A visitor");
    browser.follow("#send");
    assert_contains!(browser.text("main"), "Thank you.", comment);
    browser.photograph("phone", 360);

    browser.follow("a[href='/admin']");
    browser.fill("#password", "guess");
    browser.follow("#log-in");
    assert_eq!(browser.text("#password-error"), "Password is wrong.");
    browser.fill("#password", "wrack");
    browser.follow("#log-in");
    browser.photograph("admin", 1000);

    // The author stays logged in through a swap of the admin, which leaves the site as it was.
    served.app.write("next.wasm", padded(&std::fs::read(served.app.path("1.wasm")).unwrap(), 1));
    served.app.run(&["deploy", "admin", "next.wasm"]).success();
    browser.follow("#new");
    for (field, text) in [("#title", "Driftwood"), ("#slug", "a-draft"), ("#body", "Text")] {
        browser.fill(field, text);
    }
    browser.click("#published");
    browser.follow("#save");
    assert_eq!(browser.text(".error"), "Address is already taken.");
    browser.photograph("form", 1000);
    browser.fill("#slug", "driftwood");
    browser.follow("#save");
    assert_eq!(served.get("/articles/driftwood.json").json()["title"], "Driftwood");

    browser.follow("td a");
    browser.follow("#delete");
    assert_eq!(browser.text(".flash"), "The article is deleted.");
    browser.follow("#log-out");
    assert!(
        browser.text("main").contains("You are logged out.")
            && !browser.text("main").contains("Driftwood")
    );
    browser.follow("a[href='/admin']");
    assert_eq!(browser.text("h1"), "Log in");
}
