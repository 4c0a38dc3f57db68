//! Writing, editing and deleting articles.

use askama::Template;
use blog::{Article, ArticleDraft, Layout};
use wrack_sdk::Pages;
use wrack_sdk::prelude::*;

use crate::done;

#[derive(Template)]
#[template(path = "index.html")]
pub(crate) struct Index {
    layout: Layout,
    articles: Vec<Article>,
    pages: Pages,
}

#[derive(Template)]
#[template(path = "form.html")]
pub(crate) struct Form {
    layout: Layout,
    saved: Option<Article>,
    draft: ArticleDraft,
    errors: FieldErrors,
}

impl Form {
    fn new(saved: Option<Article>, draft: ArticleDraft, errors: FieldErrors) -> Result<View<Self>> {
        let saved = saved.map(Article::with_comments).transpose()?;
        Ok(View(Self { layout: Layout::load()?, saved, draft, errors }))
    }

    fn action(&self) -> Path {
        self.saved.as_ref().map_or_else(|| path!("articles"), |article| path(article.id))
    }
}

pub(crate) fn path(id: i64) -> Path {
    path!("articles", id)
}

pub(crate) fn index(r: &Request) -> Result<View<Index>> {
    let (mut articles, pages) = Article::select().order("id DESC").page(r.page(20)?)?;
    Article::load_comments(&mut articles)?;
    Ok(View(Index { layout: Layout::load()?, articles, pages }))
}

pub(crate) fn new(_: &Request) -> Result<View<Form>> {
    Form::new(None, ArticleDraft::default(), FieldErrors::default())
}

pub(crate) fn edit(_: &Request, id: i64) -> Result<View<Form>> {
    let article = Article::find(id)?.or_not_found()?;
    let draft = ArticleDraft::from(&article);
    Form::new(Some(article), draft, FieldErrors::default())
}

pub(crate) fn create(r: &Request) -> Result<Response> {
    save(r, None)
}

pub(crate) fn update(r: &Request, id: i64) -> Result<Response> {
    save(r, Some(Article::find(id)?.or_not_found()?))
}

pub(crate) fn destroy(_: &Request, id: i64) -> Result<Redirect> {
    Article::delete(id)?;
    done("The article is deleted.")
}

/// Saves the draft. If it is not valid, shows the form again with the errors and what the author typed.
fn save(r: &Request, saved: Option<Article>) -> Result<Response> {
    let draft: ArticleDraft = r.params()?.fill()?;
    let outcome = match &saved {
        Some(article) => Article::update(article.id, &draft).map(drop),
        None => Article::insert(&draft).map(drop),
    };
    Ok(match outcome {
        Ok(()) => done("The article is saved.").into_response(r),
        Err(error) => Form::new(saved, draft, error.into_fields()?)
            .with_status(StatusCode::UNPROCESSABLE_ENTITY)
            .into_response(r),
    })
}
