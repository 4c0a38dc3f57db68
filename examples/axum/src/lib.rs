//! A link shortener, as an axum router. `wrack dev` serves it as a handler, and `cargo run` serves the same
//! router and the same database with Tokio.

mod app;
#[cfg(test)]
mod tests;

wrack_sdk::service!(app::router());
