//! Recommends an article to the visitors who are here now and have not read it.

use std::time::Duration;

use blog::{Article, Promotion};
use wrack_sdk::prelude::*;

/// Equal to the schedule's interval, so that each visit gets the promotion once.
const RECENTLY: Duration = Duration::from_secs(5 * 60);

/// Promotes the newest article. The schedule calls this.
pub(crate) fn of_newest() -> Result<String> {
    match Article::published().first()? {
        Some(article) => promote(article),
        None => Ok("There is nothing to promote.".into()),
    }
}

/// Has one article promoted, when the author presses its button. There may be many visitors, so a job does it.
pub(crate) fn create(id: i64) -> Result<Redirect> {
    jobs::enqueue(format_args!("jobs/promote/{id}"), ())?;
    crate::done("The promotion is on its way.")
}

/// The job. The article may have been withdrawn while that waited.
pub(crate) fn of_article(id: i64) -> Result<String> {
    match Article::published().filter("id = ?", [id]).first()? {
        Some(article) => promote(article),
        None => Ok("The article is not published.".into()),
    }
}

fn promote(Article { id, title, slug, .. }: Article) -> Result<String> {
    let visitors = session::active(RECENTLY)?;
    let has_not_read = |visitor: &&session::Active| {
        visitor.get::<Vec<i64>>("read").is_some_and(|read| !read.contains(&id))
    };
    let told = Promotion { title, slug }.send_to(visitors.iter().filter(has_not_read))?;
    Ok(format!("Promoted to {told} visitor{}.", if told == 1 { "" } else { "s" }))
}
