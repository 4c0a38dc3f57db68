//! Enqueues jobs that do nothing, and jobs that leave a mark.

use wrack_sdk::prelude::*;

wrack_sdk::handler!(enqueuing);

const DB: Database = Database::new("main");

fn enqueuing(r: &Request) -> Routing {
    r.job("empty", || Ok(StatusCode::NO_CONTENT))?;
    r.get("one", || jobs::enqueue("empty", ()))?;
    r.get("many", |count: u32| {
        DB.transaction(|| (0..count).try_for_each(|_| jobs::enqueue("empty", ()).map(drop)))?;
        Ok(StatusCode::OK)
    })?;

    r.job("mark", |number: u32| kv::own().increment(&number.to_string(), 1).map(Json))?;
    r.get("mark", |number: u32| {
        let enqueue = || jobs::enqueue(format_args!("mark/{number}"), ());
        if number.is_multiple_of(2) { enqueue() } else { DB.transaction(enqueue) }
    })?;
    r.get("marks", || kv::own().keys("").map(Json))
}
