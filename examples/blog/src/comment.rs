//! The `comments` table.

use serde::{Deserialize, Serialize};
use wrack_sdk::prelude::*;

/// A visitor's comment on an article.
#[derive(Debug, Deserialize, Serialize)]
#[allow(missing_docs, reason = "they are its columns")]
pub struct Comment {
    pub id: i64,
    pub author: String,
    pub body: String,
    pub created_at: Timestamp,
}

impl Model for Comment {
    const TABLE: &str = "comments";
    const TIMESTAMPS: bool = true;
}

/// What a visitor's form sends.
#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(default)]
#[allow(missing_docs, reason = "they are its columns")]
pub struct CommentDraft {
    /// Taken from the path, and never from the form.
    #[serde(skip_deserializing)]
    pub article_id: i64,
    pub author: String,
    pub body: String,
}

impl Fields for CommentDraft {
    fn check(&self, checks: &mut Checks) {
        checks.text("author", &self.author, 60).text("body", &self.body, 2000);
    }
}
