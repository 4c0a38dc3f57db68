//! The view that recommends an article. It has no route and no grants: the pages give it data, and get HTML.

use askama::Template;
use blog::Promotion;
use wrack_sdk::prelude::*;

wrack_sdk::handler!(promotion);

#[derive(Template)]
#[template(path = "promotion.html")]
struct Banner {
    article: Promotion,
}

fn promotion(r: &Request) -> Routing {
    r.view(|article| Ok(View(Banner { article })))
}

#[test]
fn a_title_stays_text_and_a_link_starts_where_the_page_does() {
    wrack_sdk::test::handler("promotion", promotion);
    let page = |r: &Request| {
        r.root(|| views::render(&Promotion { title: "<b>".into(), slug: "bold".into() }))
    };
    let page = wrack_sdk::test::Client::new(page).mounted_at("/blog").get("/blog/").send();
    assert!(page.text().contains(r#"<a href="/blog/articles/bold">&#60;b&#62;</a>"#));
}
