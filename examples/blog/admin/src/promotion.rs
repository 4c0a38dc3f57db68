//! Recommends an article to the visitors who are here now and have not read it.

use std::time::Duration;

use blog::Article;
use wrack_sdk::prelude::*;

/// Equal to the schedule's interval, so that each visit gets the promotion once.
const RECENTLY: Duration = Duration::from_secs(5 * 60);

/// Promotes the newest article. The schedule calls this.
pub(crate) fn of_newest() -> Result<String> {
    match Article::published().first()? {
        Some(article) => promote(&article),
        None => Ok("There is nothing to promote.".into()),
    }
}

/// Promotes one article, when the author presses its button.
pub(crate) fn create(id: i64) -> Result<Redirect> {
    let article = Article::published().filter("id = ?", [id]).first()?.or_not_found()?;
    crate::done(&promote(&article)?)
}

fn promote(article: &Article) -> Result<String> {
    let visitors = session::active(RECENTLY)?;
    let has_not_read = |visitor: &&session::Active| {
        visitor.get::<Vec<i64>>("read").is_some_and(|read| !read.contains(&article.id))
    };
    let message = format!("Have you read “{}”?", article.title);
    let told = session::flash_to(visitors.iter().filter(has_not_read), "promotion", &message)?;
    Ok(format!("Promoted to {told} visitor{}.", if told == 1 { "" } else { "s" }))
}
