//! New comments.

use blog::{Article, Comment, CommentDraft, Layout};
use wrack_sdk::prelude::*;

use crate::articles::{self, Show};
use crate::live;

pub(crate) fn path(article: &Article) -> Path {
    path!("articles", &article.slug, "comments")
}

pub(crate) fn create(r: &Request, slug: Slug) -> Result<Response> {
    let article = &articles::find(slug)?;
    let draft = CommentDraft { article_id: article.id, ..r.params()?.fill()? };
    let comment = Comment::insert(&draft);
    // The comment is already saved, so a failure to show it live is only logged.
    if let Ok(comment) = &comment
        && let Err(error) = live::show(comment, article)
    {
        log::warn!("a comment is not shown live: {error}");
    }

    let page = || match &comment {
        Ok(_) => {
            session::flash("notice", "Thank you. Your comment is below.")?;
            Ok(Redirect::to(articles::path(article)).into_response(r))
        }
        Err(error) => {
            let errors = error.clone().into_fields()?;
            let layout = Layout::load()?;
            let form = View(Show { layout, article, draft, errors });
            Ok::<_, Error>(form.with_status(StatusCode::UNPROCESSABLE_ENTITY).into_response(r))
        }
    };
    let json = || {
        comment.as_ref().map(|comment| (StatusCode::CREATED, Json(comment))).map_err(Error::clone)
    };
    Ok(Formats::new().html(page).format(Format::JSON, json).into_response(r))
}
