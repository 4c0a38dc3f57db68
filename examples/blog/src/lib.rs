//! What the blog's components share: its models, and what every page needs.

mod article;
mod comment;
mod layout;
pub mod maintenance;
mod promotion;

pub use article::{Article, ArticleDraft};
pub use comment::{Comment, CommentDraft};
pub use layout::{Layout, day};
pub use promotion::Promotion;
