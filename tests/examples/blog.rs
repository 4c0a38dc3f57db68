//! `examples/blog`. The browser leaves its screenshots in the target folder, under `tmp/screenshots`.

use crate::support::components::{Tiny, padded};
use crate::support::{App, Browser, eventually};

on_both_engines![one_action_answers_in_html_or_json];

fn app() -> App {
    let app = App::example("blog", &["site", "admin", "promotion"]);
    // The promotion runs only when a test says so.
    let manifest = std::fs::read_to_string(app.path("wrack.toml")).unwrap();
    app.with("wrack.toml", manifest.replace("every = ", "# "))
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
fn comments_and_the_countdown_arrive_live_through_a_swap() {
    let Some(mut reader) = Browser::open("about:blank") else { return };
    let mut author = Browser::open("about:blank").unwrap();
    let served = app().serve();
    let article = format!("http://{}/articles/where-the-state-lives", served.address);
    reader.visit(&article);
    eventually("the connection", || reader.evaluate("document.body.className") == "live");
    served.app.write("next.wasm", padded(&std::fs::read(served.app.path("0.wasm")).unwrap(), 1));
    served.app.run(&["deploy", "site", "next.wasm"]).success();

    author.visit(&article);
    author.fill("#author", "<img src=x>");
    author.fill("#body", "Two\nlines");
    author.follow("#send");
    eventually("the comment", || reader.text("#comments").contains("Two\nlines"));
    assert_contains!(reader.text("#comments"), "<img src=x>");

    author.follow("a[href='/admin']");
    author.fill("#password", "wrack");
    author.follow("#log-in");
    author.follow("#warn");
    // The reader was there when it was announced, and the author's page came after.
    for browser in [&mut reader, &mut author] {
        eventually("the countdown", || {
            browser.text("#maintenance").starts_with("Maintenance starts in 4:")
        });
    }
    reader.photograph("live", 1000);
}

#[test]
fn a_visitor_and_the_author_use_it_in_a_browser() {
    let Some(mut browser) = Browser::open("about:blank") else { return };
    let served = app().serve();
    let home = format!("http://{}/", served.address);

    browser.visit(&home);
    assert_contains!(served.app.run(&["call", "--schedule", "promotion"]).success(), "1 visitor.");
    browser.visit(&home);
    assert_eq!(
        browser.text(".flash[role=status]"),
        "Have you read “Change this site while it runs”?"
    );
    browser.photograph("home", 1000);
    browser.follow(".teaser a");
    assert_eq!(browser.text(".flash[role=status]"), "");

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
    browser.follow(".promote");
    assert_contains!(browser.text("main"), "The promotion is on its way.");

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
    assert_eq!(browser.text(".flash[role=status]"), "The article is deleted.");
    browser.follow("#log-out");
    assert!(
        browser.text("main").contains("You are logged out.")
            && !browser.text("main").contains("Driftwood")
    );
    browser.follow("a[href='/admin']");
    assert_eq!(browser.text("h1"), "Log in");
}

#[test]
fn the_promotion_is_deployed_and_rolled_back_alone_and_a_page_outlasts_its_failure() {
    let served = app().serve();
    let visitor = crate::data::cookie(&served.get("/"));
    let promoted = || {
        served.app.run(&["call", "--schedule", "promotion"]).success();
        served.request("GET", "/", &[&visitor], "").text().to_owned()
    };
    assert_contains!(promoted(), "Have you read");

    served.app.write("next.wasm", Tiny { code: "unreachable", ..Tiny::OK }.build());
    served.app.run(&["deploy", "promotion", "next.wasm"]).success();
    let page = promoted();
    assert!(page.contains("Things that washed up") && !page.contains("Have you read"), "{page}");
    served.app.run(&["rollback", "promotion"]).success();
    assert_contains!(promoted(), "Have you read");
}
