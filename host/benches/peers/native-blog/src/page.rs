//! What the blog's templates expect to find.

use askama::Template;
use jiff::civil::DateTime;
use serde::Deserialize;

#[derive(Template)]
#[template(path = "article.html")]
pub(crate) struct Show<'a> {
    pub(crate) layout: Layout,
    pub(crate) article: &'a Article,
    pub(crate) draft: Comment,
    pub(crate) errors: NoErrors,
}

pub(crate) struct Article {
    pub(crate) id: i64,
    pub(crate) slug: String,
    pub(crate) title: String,
    pub(crate) body: String,
    pub(crate) created_at: DateTime,
    pub(crate) comments: Vec<Comment>,
}

impl Article {
    fn paragraphs(&self) -> impl Iterator<Item = &str> {
        self.body.lines().filter(|line| !line.trim().is_empty())
    }
}

#[derive(Default)]
pub(crate) struct Comment {
    pub(crate) author: String,
    pub(crate) body: String,
    pub(crate) created_at: DateTime,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Layout {
    flashes: Vec<Flash>,
    #[serde(default)]
    promotion: String,
    is_author: bool,
}

#[derive(Deserialize)]
struct Flash {
    kind: String,
    message: String,
}

pub(crate) struct NoErrors;

impl NoErrors {
    fn of(&self, _field: &str) -> Option<&str> {
        None
    }
}

pub(crate) mod comments {
    pub(crate) fn path(article: &super::Article) -> String {
        format!("/articles/{}/comments", article.slug)
    }
}

mod blog {
    pub(super) fn day(time: &super::DateTime) -> impl std::fmt::Display {
        time.strftime("%-d %B %Y")
    }
}

mod wrack_sdk {
    pub(super) mod csrf {
        pub(crate) fn field() -> askama::filters::Safe<&'static str> {
            askama::filters::Safe(
                r#"<input type="hidden" name="_csrf" value="a token of no use, but of the usual length">"#,
            )
        }
    }
}
