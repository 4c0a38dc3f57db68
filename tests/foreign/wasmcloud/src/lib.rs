//! Counts visits, and uses the rest of what wasmCloud gives a component.

use anyhow::Result;
use wasmcloud_component::wasi::config;
use wasmcloud_component::wasi::keyvalue::{atomics, batch, store};
use wasmcloud_component::{http, warn};

struct Component;

http::export!(Component);

impl http::Server for Component {
    fn handle(_: http::IncomingRequest) -> http::Result<http::Response<impl http::OutgoingBody>> {
        Ok(http::Response::new(visit().unwrap_or_else(|error| format!("error: {error:?}"))))
    }
}

fn visit() -> Result<String> {
    let bucket = store::open("")?;
    let visits = atomics::increment(&bucket, "visits", 1)?;
    warn!(context: "door", "visit {visits}");
    batch::set_many(&bucket, &[("a".into(), vec![1]), ("b".into(), vec![2])])?;
    batch::delete_many(&bucket, &["b".into()])?;
    let found = batch::get_many(&bucket, &["a".into(), "b".into()])?;
    let greeting = config::store::get("greeting")?;
    Ok(format!(
        "{visits} {found:?} {:?} {greeting:?} {:?}",
        bucket.list_keys(None)?.keys,
        config::store::get_all()?
    ))
}
