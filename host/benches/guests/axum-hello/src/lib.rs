//! Gives the answer of `examples/hello` from an axum router.

use axum::routing::get;
use axum::{Json, Router};
use wrack_sdk::json;

wrack_sdk::service!(app());

fn app() -> Router {
    Router::new().route("/y/t/{id}", get(async || Json(json!({ "message": "Hello, world!" }))))
}
