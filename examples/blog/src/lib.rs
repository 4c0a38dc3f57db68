//! What the blog's two components share: its models, and what every page needs.

mod article;
mod comment;
mod layout;
pub mod maintenance;

pub use article::{Article, ArticleDraft};
pub use comment::{Comment, CommentDraft};
pub use layout::{Layout, day};
