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
fn a_title_stays_text() -> Result<()> {
    wrack_sdk::test::handler("promotion", promotion);
    let banner = views::render(&Promotion { title: "<b>".into(), slug: "bold".into() })?;
    assert!(banner.to_string().contains(r#"<a href="/articles/bold">&#60;b&#62;</a>"#));
    Ok(())
}
