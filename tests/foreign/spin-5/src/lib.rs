//! Takes a step for each line of a request's body, and answers with a line for each.

use anyhow::{bail, Result};
use spin_sdk::http::{Method, Request, Response};
use spin_sdk::key_value::Store;
use spin_sdk::wit::wasi::{config, keyvalue};
use spin_sdk::{sqlite, sqlite3, variables};

#[spin_sdk::http_component]
async fn answer(request: Request) -> Result<Response> {
    let mut lines = String::new();
    let mut database = None;
    for line in str::from_utf8(request.body())?.lines() {
        lines += &step(&request, line, &mut database)
            .await
            .unwrap_or_else(|error| format!("error: {error:?}"));
        lines += "\n";
    }
    Ok(Response::new(200, lines))
}

async fn step(
    request: &Request,
    line: &str,
    database: &mut Option<sqlite3::Connection>,
) -> Result<String> {
    let text = |bytes: Option<Vec<u8>>| bytes.map_or(Ok("none".into()), String::from_utf8);
    Ok(match line.split(" | ").collect::<Vec<_>>()[..] {
        ["path"] => request.path().into(),
        ["header", name] => {
            request.header(name).and_then(|value| value.as_str()).unwrap_or("none").into()
        }
        ["variable", name] => variables::get(name)?,
        ["environment", name] => std::env::var(name)?,
        ["file", path] => std::fs::read_to_string(path)?,
        ["fetch", url, steps] => {
            let request =
                Request::builder().method(Method::Post).uri(url).body(steps.to_owned()).build();
            let response: Response = spin_sdk::http::send(request).await?;
            str::from_utf8(response.body())?.trim_end().into()
        }
        ["set", store, key, value] => {
            Store::open(store)?.set(key, value.as_bytes()).map(|()| "ok")?.into()
        }
        ["get", store, key] => text(Store::open(store)?.get(key)?)?,
        ["delete", store, key] => Store::open(store)?.delete(key).map(|()| "ok")?.into(),
        ["exists", store, key] => Store::open(store)?.exists(key)?.to_string(),
        ["keys", store] => Store::open(store)?.get_keys()?.join(","),
        ["open", name] => {
            *database = Some(sqlite3::Connection::open(name)?);
            "ok".into()
        }
        ["sql", statement, ref parameters @ ..] => {
            let Some(database) = database else { bail!("nothing is open") };
            let parameters: Vec<_> =
                parameters.iter().map(|&text| sqlite3::Value::Text(text.into())).collect();
            let found = database.execute(statement, &parameters)?;
            let rows: Vec<_> = found.rows.iter().map(|row| &row.values).collect();
            format!("{:?} {rows:?}", found.columns).replace("Value::", "")
        }
        ["inserted"] => {
            let Some(database) = database else { bail!("nothing is open") };
            format!("{} {}", database.last_insert_rowid(), database.changes())
        }
        ["old sql", statement] => format!(
            "{:?}",
            sqlite::Connection::open_default()?.execute(statement, &[])?.rows[0].values
        ),
        ["config", name] => format!("{:?}", config::store::get(name)?),
        ["wasi"] => second_draft()?,
        _ => bail!("no such step"),
    })
}

/// Uses each part of the second draft of `wasi:keyvalue`.
fn second_draft() -> Result<String> {
    use keyvalue::{atomics, batch, store};
    let bucket = store::open("default")?;
    let entries: Vec<_> =
        (0..1001).map(|number| (format!("k{number:04}"), b"v".to_vec())).collect();
    batch::set_many(&bucket, &entries)?;
    let first = bucket.list_keys(None)?;
    let second = bucket.list_keys(first.cursor.as_deref())?;
    batch::delete_many(&bucket, &["k0000".into()])?;
    let found = batch::get_many(&bucket, &["k0000".into(), "k0001".into()])?;
    let sum = atomics::increment(&bucket, "count", -2)?;

    let stale = atomics::Cas::new(&bucket, "k0001")?;
    bucket.set("k0001", b"w")?;
    let Err(atomics::CasError::CasFailed(fresh)) = atomics::swap(stale, b"x") else {
        bail!("a stale swap went through")
    };
    let seen = fresh.current()?;
    let is_swapped = atomics::swap(fresh, b"y").is_ok();
    Ok(format!(
        "{} {:?} {:?} {found:?} {sum} {seen:?} {is_swapped} {:?}",
        first.keys.len(),
        second.keys,
        second.cursor,
        bucket.get("k0001")?
    ))
}
