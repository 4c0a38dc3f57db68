//! The admin API's routes for failures, recordings and the log.

use http::StatusCode;
use http::request::Parts;
use serde::Deserialize;
use serde_json::json;

use super::access::{Access, Caller};
use super::answer::{Answer, Rejection, method_not_allowed, query, reject};
use super::query::{NameQuery, Nothing};
use crate::control::host::failures::unknown;
use crate::system::blocking;
use crate::{Host, LogLine, RecentLog, Recording, Replay};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LogQuery {
    name: Option<String>,
    #[serde(default)]
    after: u64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FileQuery {
    component: Option<bool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ReplayQuery {
    version: Option<u64>,
}

/// `path` is what follows `/errors`.
pub(super) async fn errors(
    host: &Host,
    access: &Access,
    head: &Parts,
    path: &[&str],
) -> Result<Answer, Rejection> {
    Ok(Answer::Json(match (head.method.as_str(), path) {
        ("GET", []) => {
            let NameQuery { name } = query(head)?;
            let mut found = host.errors(visible(access, name.as_deref())?).await;
            found.errors.retain(|one| access.sees_handler(one.handler.as_deref()));
            if found.errors.is_empty() {
                check_known(host, name.as_deref())?;
            }
            json!(found)
        }
        ("GET", [id]) => {
            let Nothing {} = query(head)?;
            let found =
                host.error(id).await.filter(|one| access.sees_handler(one.handler.as_deref()));
            json!(found.ok_or_else(|| reject(
                StatusCode::NOT_FOUND,
                "no failure of that request is kept"
            ))?)
        }
        (_, [] | [_]) => return Err(method_not_allowed("GET")),
        _ => {
            return Err(reject(
                StatusCode::NOT_FOUND,
                "there is no such admin route; start at /errors",
            ));
        }
    }))
}

/// `path` is what follows `/recordings`.
pub(super) async fn recordings(
    host: &Host,
    caller: &Caller,
    head: &Parts,
    path: &[&str],
) -> Result<Answer, Rejection> {
    let access = &caller.access;
    access.check_not_read_only()?;
    Ok(Answer::Json(match (head.method.as_str(), path) {
        ("GET", []) => {
            let NameQuery { name } = query(head)?;
            let mut found = host.recordings(visible(access, name.as_deref())?).await?;
            found.retain(|one| access.sees_handler(Some(&one.handler)));
            if found.is_empty() {
                check_known(host, name.as_deref())?;
            }
            json!({ "recordings": found })
        }
        ("DELETE", []) => {
            let NameQuery { name } = query(head)?;
            let name = visible(access, name.as_deref())?;
            access.check_sight(access.sees_handler(name))?;
            let count = host.recordings(name).await?.len();
            if count == 0 && host.errors(name).await.errors.is_empty() {
                check_known(host, name)?;
            }
            host.clear_recordings(name).await?;
            json!({ "deleted": count })
        }
        ("GET", [id]) => {
            let FileQuery { component } = query(head)?;
            let mut recording = find(host, access, id).await?;
            if component != Some(false) {
                recording = host.with_component(recording).await?;
            }
            return Ok(Answer::Bytes(blocking::run(move || recording.to_json()).await.into()));
        }
        ("GET", [id, "timeline"]) => {
            let Nothing {} = query(head)?;
            let recording = find(host, access, id).await?;
            json!(blocking::run(move || recording.timeline()).await)
        }
        ("POST", [id, "replay"]) => {
            let ReplayQuery { version } = query(head)?;
            let replay = host.replay_recording(&find(host, access, id).await?, version).await?;
            // The answer itself may have credentials in it, and a page has no use for it.
            json!(if caller.is_dashboard { Replay { answer: None, ..replay } } else { replay })
        }
        (_, []) => return Err(method_not_allowed("GET, DELETE")),
        (_, [_] | [_, "timeline"]) => return Err(method_not_allowed("GET")),
        (_, [_, "replay"]) => return Err(method_not_allowed("POST")),
        _ => {
            return Err(reject(
                StatusCode::NOT_FOUND,
                "there is no such admin route; start at /recordings",
            ));
        }
    }))
}

pub(super) fn logs(
    host: &Host,
    log: Option<&RecentLog>,
    access: &Access,
    head: &Parts,
) -> Result<Answer, Rejection> {
    if head.method != "GET" {
        return Err(method_not_allowed("GET"));
    }
    access.check_not_read_only()?;
    let LogQuery { name, after } = query(head)?;
    let name = visible(access, name.as_deref())?;
    let no_log =
        || reject(StatusCode::NOT_FOUND, "the program that runs this host offers no log here");
    let mut lines = log.ok_or_else(no_log)?.lines_after(after);
    let is_visible = |line: &LogLine| match access {
        Access::Apps(apps) => apps.iter().any(|app| line.is_about(app)),
        Access::Full | Access::ReadOnly => true,
    };
    lines.retain(|line| is_visible(line) && name.is_none_or(|name| line.is_about(name)));
    if lines.is_empty() && after == 0 {
        check_known(host, name)?;
    }
    Ok(Answer::Json(json!({ "lines": lines })))
}

/// Another app's recording gets the same answer as one that does not exist.
async fn find(host: &Host, access: &Access, id: &str) -> Result<Recording, Rejection> {
    match host.journal().recording(id).await? {
        Some(recording) if access.sees_handler(Some(&recording.content.handler)) => Ok(recording),
        _ => {
            let has_failed =
                host.error(id).await.is_some_and(|one| access.sees_handler(one.handler.as_deref()));
            Err(reject(StatusCode::NOT_FOUND, unknown(id, has_failed)))
        }
    }
}

/// Checks that the caller may see the name that it asks for. With none, the token of one app gets that app's.
fn visible<'a>(access: &'a Access, name: Option<&'a str>) -> Result<Option<&'a str>, Rejection> {
    match (name, access) {
        (Some(_), _) => access.check_sight(access.sees_handler(name)).map(|()| name),
        (None, Access::Apps(apps)) if let [only] = &apps[..] => Ok(Some(only)),
        (None, _) => Ok(None),
    }
}

/// An empty list for a mistyped name would look like good news.
fn check_known(host: &Host, name: Option<&str>) -> Result<(), Rejection> {
    match name.filter(|name| !host.has_name(name)) {
        Some(name) => {
            Err(reject(StatusCode::NOT_FOUND, crate::Error::UnknownHandler { name: name.into() }))
        }
        None => Ok(()),
    }
}
