//! The admin API's routes under `/kv`. A key is in the query, where no proxy takes it for a path.

use http::StatusCode;
use http::request::Parts;
use serde::Deserialize;
use serde_json::json;

use super::access::Access;
use super::answer::{Answer, Rejection, method_not_allowed, query, read_body, reject};
use super::query::Nothing;
use crate::store::state::MAX_VALUE;
use crate::{Body, Host};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct KeysQuery {
    #[serde(default)]
    prefix: String,
    after: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct KeyQuery {
    key: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SetQuery {
    key: String,
    ttl: Option<String>,
}

/// `path` is what follows `/kv`.
pub(super) async fn dispatch(
    host: &Host,
    access: &Access,
    head: &Parts,
    path: &[&str],
    body: Body,
) -> Result<Answer, Rejection> {
    if let Some(store) = path.first() {
        access.check_not_read_only()?;
        access.check_sight(access.sees_store(store))?;
    }
    Ok(Answer::Json(match (head.method.as_str(), path) {
        ("GET", []) => {
            let mut stores = host.stores().await?;
            stores.retain(|store| access.sees_store(&store.name));
            json!({ "stores": stores })
        }
        ("GET", [store]) => {
            let KeysQuery { prefix, after } = query(head)?;
            json!({ "keys": host.store(store).await?.keys(&prefix, after.as_deref()).await? })
        }
        ("DELETE", [store]) => {
            // A `key` is refused here, or a request that left out `/value` would clear the whole store.
            let Nothing {} = query(head)?;
            json!({ "deleted": host.store(store).await?.clear().await? })
        }
        ("GET", [store, "value"]) => {
            let KeyQuery { key } = query(head)?;
            let value = host.store(store).await?.get(&key).await?;
            let absent = || reject(StatusCode::NOT_FOUND, "the store has no such key");
            return value.map(Answer::Bytes).ok_or_else(absent);
        }
        ("PUT", [store, "value"]) => {
            let SetQuery { key, ttl } = query(head)?;
            let ttl = ttl.as_deref().map(humantime::parse_duration).transpose();
            let ttl =
                ttl.map_err(|_| reject(StatusCode::BAD_REQUEST, "`ttl` is a time such as 90s"))?;
            let value = read_body(body, MAX_VALUE, "a value has at most 1 MiB").await?;
            host.store(store).await?.set(&key, value.into(), ttl).await?;
            json!({})
        }
        ("DELETE", [store, "value"]) => {
            let KeyQuery { key } = query(head)?;
            json!({ "deleted": u8::from(host.store(store).await?.delete(&key).await?) })
        }
        (_, []) => return Err(method_not_allowed("GET")),
        (_, [_]) => return Err(method_not_allowed("GET, DELETE")),
        (_, [_, "value"]) => return Err(method_not_allowed("GET, PUT, DELETE")),
        _ => {
            return Err(reject(
                StatusCode::NOT_FOUND,
                "there is no such admin route; start at /kv",
            ));
        }
    }))
}
