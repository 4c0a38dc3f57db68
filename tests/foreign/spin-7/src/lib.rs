//! Takes a step for each line of a request's body, and answers with a line for each.

use anyhow::{bail, Result};
use spin_sdk::http::body::IncomingBodyExt;
use spin_sdk::http::{HeaderMap, Request, Uri};
use spin_sdk::key_value::Store;
use spin_sdk::{sqlite, variables};

#[spin_sdk::http_service]
async fn answer(request: Request) -> Result<String> {
    let (head, body) = request.into_parts();
    let mut lines = String::new();
    let mut database = None;
    for line in str::from_utf8(&body.bytes().await?)?.lines() {
        let outcome = step(&head.uri, &head.headers, line, &mut database).await;
        lines += &outcome.unwrap_or_else(|error| format!("error: {error:?}"));
        lines += "\n";
    }
    Ok(lines)
}

async fn step(
    url: &Uri,
    headers: &HeaderMap,
    line: &str,
    database: &mut Option<sqlite::Connection>,
) -> Result<String> {
    let text = |bytes: Option<Vec<u8>>| bytes.map_or(Ok("none".into()), String::from_utf8);
    Ok(match line.split(" | ").collect::<Vec<_>>()[..] {
        ["path"] => url.path().into(),
        ["header", name] => headers.get(name).map_or(Ok("none"), |value| value.to_str())?.into(),
        ["variable", name] => variables::get(name).await?,
        ["set", store, key, value] => {
            Store::open(store).await?.set(key, value).await.map(|()| "ok")?.into()
        }
        ["get", store, key] => text(Store::open(store).await?.get(key).await?)?,
        ["delete", store, key] => {
            Store::open(store).await?.delete(key).await.map(|()| "ok")?.into()
        }
        ["exists", store, key] => Store::open(store).await?.exists(key).await?.to_string(),
        ["keys", store] => Store::open(store).await?.get_keys().await.collect().await?.join(","),
        ["open", name] => {
            *database = Some(sqlite::Connection::open(name).await?);
            "ok".into()
        }
        ["sql", statement, ref parameters @ ..] => {
            let Some(database) = database else { bail!("nothing is open") };
            let found =
                database.execute(statement, parameters.iter().map(|&text| text.into())).await?;
            let columns = found.columns().to_vec();
            let rows: Vec<_> = found.collect().await?.into_iter().map(|row| row.values).collect();
            format!("{columns:?} {rows:?}").replace("Value::", "")
        }
        ["inserted"] => {
            let Some(database) = database else { bail!("nothing is open") };
            format!("{} {}", database.last_insert_rowid().await, database.changes().await)
        }
        _ => bail!("no such step"),
    })
}
