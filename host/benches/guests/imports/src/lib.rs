//! The answer of `examples/hello`, from a guest that imports as much as a real app does.

use wrack_sdk::prelude::*;

wrack_sdk::handler!(hello);

fn hello(r: &Request) -> Result<impl IntoResponse> {
    if r.path() == "/never" {
        use_the_host()?;
    }
    Ok(Json(json!({ "message": "Hello, world!" })))
}

fn use_the_host() -> Result<()> {
    let database = Database::new("main");
    database.transaction(|| database.execute("DELETE FROM books", ()))?;
    kv::own().set("key", kv::own().get::<i64>("key")?)?;
    kv::own().increment("key", 1)?;
    kv::own().delete("key")?;
    session::log_in("user", session::get::<i64>("user")?)?;
    session::flash("notice", &csrf::field().to_string())?;
    log::info!("{} flashes at {}", session::take_flashes()?.len(), wrack_sdk::now());
    session::destroy()
}
