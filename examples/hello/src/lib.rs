//! The smallest handler: it answers every request with a greeting in JSON.

use wrack_sdk::prelude::*;

wrack_sdk::handler!(hello);

fn hello(_: &Request) -> impl IntoResponse {
    Json(json!({ "message": "Hello, world!" }))
}
