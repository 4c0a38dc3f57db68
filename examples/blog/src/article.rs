//! The `articles` table.

use serde::{Deserialize, Serialize};
use wrack_sdk::prelude::*;
use wrack_sdk::sql::Select;

use crate::Comment;

/// An article, and once they are loaded, its comments.
#[derive(Debug, Deserialize, Serialize)]
#[allow(missing_docs, reason = "they are its columns")]
pub struct Article {
    pub id: i64,
    pub slug: String,
    pub title: String,
    pub body: String,
    pub published: bool,
    pub created_at: Timestamp,
    #[serde(skip_deserializing)]
    pub comments: Vec<Comment>,
}

impl Model for Article {
    const TABLE: &str = "articles";
    const TIMESTAMPS: bool = true;
}

impl Article {
    /// What visitors may see, the newest first.
    pub fn published() -> Select<Self> {
        Self::select().filter("published", ()).order("id DESC")
    }

    /// Loads the comments of all these articles with one query.
    pub fn load_comments(articles: &mut [Self]) -> Result<()> {
        let groups = Comment::select()
            .grouped_by("article_id", articles.iter().map(|article| article.id))?;
        for (article, comments) in articles.iter_mut().zip(groups) {
            article.comments = comments;
        }
        Ok(())
    }

    /// The same article, with its comments.
    pub fn with_comments(self) -> Result<Self> {
        Ok(Self { comments: Comment::select().filter("article_id = ?", [self.id]).all()?, ..self })
    }

    /// Each line of the body is a paragraph.
    pub fn paragraphs(&self) -> impl Iterator<Item = &str> {
        self.body.lines().filter(|line| !line.trim().is_empty())
    }
}

/// What the author's form sends.
#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(default)]
#[allow(missing_docs, reason = "they are its columns")]
pub struct ArticleDraft {
    pub title: String,
    pub slug: String,
    pub body: String,
    pub published: bool,
}

impl Fields for ArticleDraft {
    fn check(&self, checks: &mut Checks) {
        let is_word = |word: &str| {
            !word.is_empty() && word.bytes().all(|b| matches!(b, b'a'..=b'z' | b'0'..=b'9'))
        };
        checks
            .text("title", &self.title, 120)
            .text("slug", &self.slug, 80)
            .text("body", &self.body, 50_000);
        checks.that(
            "slug",
            self.slug.split('-').all(is_word),
            "must be lower-case words joined by hyphens",
        );
    }
}

impl From<&Article> for ArticleDraft {
    fn from(Article { title, slug, body, published, .. }: &Article) -> Self {
        Self { title: title.clone(), slug: slug.clone(), body: body.clone(), published: *published }
    }
}
