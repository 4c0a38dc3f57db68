//! `/live`, which `public/live.js` listens to.

use askama::Template;
use blog::{Article, Comment, maintenance};
use wrack_sdk::prelude::*;

#[derive(Template)]
#[template(source = r#"<li>{% include "comment.html" %}</li>"#, ext = "html")]
struct Item<'a> {
    comment: &'a Comment,
}

pub(crate) fn subscribe(r: &Request) -> Result<Subscribe> {
    let mut channels = vec![maintenance::CHANNEL.into()];
    if let Some(id) = r.params()?.get::<i64>("article")? {
        // A visitor may subscribe only to an article that they can read.
        let article = Article::published().filter("id = ?", [id]).first()?.or_not_found()?;
        channels.push(channel(&article));
    }
    Ok(Subscribe::to(channels).greeting(maintenance::seconds_left()?.to_string()))
}

pub(crate) fn show(comment: &Comment, article: &Article) -> Result<()> {
    channels::publish_event(&channel(article), "comment", &Item { comment }.render()?)
}

fn channel(article: &Article) -> String {
    format!("comments:{}", article.id)
}
