//! The list of articles, and each one's page. Both are HTML or JSON, as the client asks.

use askama::Template;
use blog::{Article, CommentDraft, Layout};
use wrack_sdk::Pages;
use wrack_sdk::prelude::*;

/// How many of the articles that a visitor has read are remembered.
const MAX_REMEMBERED: usize = 50;

#[derive(Template)]
#[template(path = "index.html")]
struct Index<'a> {
    layout: Layout,
    articles: &'a [Article],
    pages: &'a Pages,
}

#[derive(Template)]
#[template(path = "article.html")]
pub(crate) struct Show<'a> {
    pub(crate) layout: Layout,
    pub(crate) article: &'a Article,
    pub(crate) draft: CommentDraft,
    pub(crate) errors: FieldErrors,
}

pub(crate) fn path(article: &Article) -> Path {
    path!("articles", &article.slug)
}

pub(crate) fn find(Slug(slug): Slug) -> Result<Article> {
    Article::published().filter("slug = ?", [slug]).first()?.or_not_found()?.with_comments()
}

pub(crate) fn index(r: &Request) -> Result<Response> {
    let (mut articles, pages) = Article::published().page(r.page(10)?)?;
    Article::load_comments(&mut articles)?;
    let page =
        || visit(None).map(|layout| View(Index { layout, articles: &articles, pages: &pages }));
    let formats = Formats::new().html(page).json(|| json!({ "articles": articles }));
    Ok(formats.with_pages(&pages).into_response(r))
}

pub(crate) fn show(r: &Request, slug: Slug) -> Result<Response> {
    let article = &find(slug)?;
    let draft = CommentDraft::default();
    let errors = FieldErrors::default();
    let page = || visit(Some(article)).map(|layout| View(Show { layout, article, draft, errors }));
    Ok(Formats::new().html(page).json(|| article).into_response(r))
}

/// Keeps what the visitor has read in their session, which is how the promotion finds them.
fn visit(article: Option<&Article>) -> Result<Layout> {
    let before: Option<Vec<i64>> = session::get("read")?;
    let mut read = before.clone().unwrap_or_default();
    if let Some(article) = article.filter(|article| !read.contains(&article.id)) {
        read.insert(0, article.id);
        read.truncate(MAX_REMEMBERED);
    }
    if before.as_ref() != Some(&read) {
        session::set("read", read)?;
    }
    Layout::load()
}
