//! The smallest handler: it answers every request with a greeting in JSON.

use wrack_sdk::{IntoResponse, Json, Request, json};

wrack_sdk::handler!(hello);

fn hello(_request: Request) -> impl IntoResponse {
    Json(json!({ "message": "Hello, world!" }))
}
