//! Calls the handler `hello` as often as the path says, one call after another.

use wrack_sdk::prelude::*;

wrack_sdk::handler!(calling);

fn calling(r: &Request) -> Routing {
    r.get("", |times: u32| {
        for _ in 0..times {
            fetch::get("http://hello.wrack.internal/").send()?.success()?;
        }
        Ok(Json(json!({ "message": "Hello, world!" })))
    })
}
