//! The routes, which the handler and the native server share.

use std::time::Duration;

use axum::extract::Path;
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Redirect};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use wrack_sdk::service::{Context, Schedule};
use wrack_sdk::sql::Database;
use wrack_sdk::{Error, OrNotFound, Result, kv, log, path};

pub(crate) const DB: Database = Database::new("main");

const LINKS_A_MINUTE: i64 = 10;
const KEPT_UNVISITED: Duration = Duration::from_hours(30 * 24);

pub(crate) fn router() -> Router {
    Router::new()
        .route("/links", get(list).post(create))
        .route("/to/{name}", get(visit))
        .route("/tasks/sweep", post(sweep))
}

#[derive(Deserialize, Serialize)]
struct Link {
    name: String,
    url: String,
    visits: i64,
}

#[derive(Deserialize)]
struct NewLink {
    name: String,
    url: String,
}

async fn list() -> Result<Json<Vec<Link>>> {
    DB.all("SELECT name, url, visits FROM links ORDER BY visits DESC, name LIMIT 100", ()).map(Json)
}

async fn create(context: Context, Json(link): Json<NewLink>) -> Result<impl IntoResponse> {
    link.check()?;
    limit_rate(&context)?;
    let insert = "INSERT INTO links (name, url) VALUES (?, ?) ON CONFLICT DO NOTHING";
    if DB.execute(insert, (&link.name, &link.url))? == 0 {
        return Err(Error::invalid("name", "is taken"));
    }
    log::info!("made a link", name = link.name);
    Ok((StatusCode::CREATED, [("location", path!("to", link.name).to_string())]))
}

async fn visit(Path(name): Path<String>) -> Result<Redirect> {
    let count = "UPDATE links SET visits = visits + 1 WHERE name = ? RETURNING url";
    let url: String = DB.first(count, (name,))?.or_not_found()?;
    Ok(Redirect::temporary(&url))
}

async fn sweep(_: Schedule) -> Result<String> {
    let oldest = wrack_sdk::now() - KEPT_UNVISITED;
    let count = DB.execute("DELETE FROM links WHERE visits = 0 AND created_at < ?", (oldest,))?;
    Ok(format!("deleted {count} links\n"))
}

impl NewLink {
    fn check(&self) -> Result<()> {
        if self.name.is_empty() || !self.name.chars().all(|c| c.is_alphanumeric() || c == '-') {
            return Err(Error::invalid("name", "must be letters, digits and `-`"));
        }
        let url: Uri = self.url.parse().unwrap_or_default();
        if !matches!(url.scheme_str(), Some("http" | "https")) {
            return Err(Error::invalid("url", "must be a whole http or https URL"));
        }
        Ok(())
    }
}

fn limit_rate(context: &Context) -> Result<()> {
    let client = context.get("client-ip").unwrap_or("unknown");
    if kv::own().expiring(Duration::from_mins(1)).increment(client, 1)? > LINKS_A_MINUTE {
        return Err(Error::of(StatusCode::TOO_MANY_REQUESTS));
    }
    Ok(())
}
