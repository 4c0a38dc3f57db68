//! The blog's article page with no sandbox: the same templates, queries and session, in axum.
//!
//! Its arguments are the blog's database, its state store, and the address to listen on.

mod page;

use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use askama::Template;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::Html;
use axum::serve::ListenerExt;
use rusqlite::{Connection, Row};

use self::page::{Article, Comment, Layout, Show, comments};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Used in place, which on one core is quicker than any pool.
type Databases = Arc<Mutex<(Connection, Connection)>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1);
    let mut next = || arguments.next().context("too few arguments");
    let databases = Arc::new(Mutex::new((Connection::open(next()?)?, Connection::open(next()?)?)));
    let article = async |State(databases): State<Databases>, Path(slug): Path<String>| {
        let (blog, state) = &*databases.lock().expect("no request panics");
        show(blog, state, &slug).map(Html).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
    };
    let app = axum::Router::new().route("/articles/{slug}", axum::routing::get(article));
    let listener =
        tokio::net::TcpListener::bind(next()?).await?.tap_io(|stream| _ = stream.set_nodelay(true));
    Ok(axum::serve(listener, app.with_state(databases)).await?)
}

fn show(blog: &Connection, state: &Connection, slug: &str) -> Result<String> {
    let time = |row: &Row<'_>| {
        anyhow::Ok(row.get_ref("created_at")?.as_str()?.trim_end_matches('Z').parse()?)
    };
    let mut query = blog.prepare_cached(
        "SELECT * FROM articles WHERE published AND slug = ? ORDER BY id DESC LIMIT 1",
    )?;
    let mut rows = query.query([slug])?;
    let row = rows.next()?.context("no such article")?;
    let id = row.get("id")?;

    let comment = |row: &Row<'_>| {
        Ok(Comment { author: row.get("author")?, body: row.get("body")?, created_at: time(row)? })
    };
    let mut query =
        blog.prepare_cached("SELECT * FROM comments WHERE article_id = ? ORDER BY id")?;
    let comments = query.query_and_then([id], comment)?.collect::<Result<_>>()?;
    let article = Article {
        id,
        slug: slug.into(),
        title: row.get("title")?,
        body: row.get("body")?,
        created_at: time(row)?,
        comments,
    };

    // There is one visitor.
    let session: String = state
        .prepare_cached("SELECT content FROM wrack_sessions")?
        .query_row([], |row| row.get(0))?;
    let layout: Layout = serde_json::from_str(&session)?;
    Ok(Show { layout, article: &article, draft: Comment::default(), errors: page::NoErrors }
        .render()?)
}
