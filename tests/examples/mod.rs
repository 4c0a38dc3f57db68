//! The example apps, as their users meet them.

mod axum;
mod blog;
mod bookstore;
mod deploy;
mod languages;
mod tour;
