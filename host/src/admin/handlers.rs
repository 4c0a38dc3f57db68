//! The admin API's routes under `/handlers`, which are for apps too.

use http::StatusCode;
use http::request::Parts;
use serde_json::{Value, json};

use super::access::Access;
use super::answer::{Rejection, method_not_allowed, query, reject};
use super::query::{DeployQuery, Nothing, RollbackQuery};
use super::upload::Uploads;
use crate::system::blocking;
use crate::{Body, Bundle, Deploy, HandlerStatus, Host};

/// A status must not hang when the state store does.
const MEASURE_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(3);

/// The status of each of these handlers or apps, with the storage of each app measured if there is time.
pub(super) async fn statuses(host: &Host, names: &[String]) -> Vec<HandlerStatus> {
    let measuring = blocking::concurrently(names.iter().map(|name| host.usage(name)).collect());
    let _ = tokio::time::timeout(MEASURE_TIMEOUT, measuring).await;
    names.iter().flat_map(|name| host.status(name)).collect()
}

/// A shadow's calls have keys, values and rows in them, so a read-only token gets only their names.
fn shown_to(access: &Access, mut status: HandlerStatus) -> HandlerStatus {
    let report = status.candidate.as_mut().and_then(|candidate| candidate.shadow.as_mut());
    if let (Access::ReadOnly, Some(report)) = (access, report) {
        let of_calls =
            report.differences.iter_mut().filter(|one| matches!(&*one.part, "write" | "grant"));
        for call in of_calls.flat_map(|one| [&mut one.live, &mut one.candidate]) {
            call.truncate(call.find(' ').unwrap_or(call.len()));
        }
    }
    status
}

async fn overview(host: &Host, access: &Access) -> Value {
    let visible =
        |names: Vec<String>| Vec::from_iter(names.into_iter().filter(|name| access.sees(name)));
    let shown =
        |all: Vec<_>| Vec::from_iter(all.into_iter().map(|status| shown_to(access, status)));
    let handlers = visible(host.handlers()).iter().flat_map(|name| host.status(name)).collect();
    let mut overview = json!({ "handlers": shown(handlers) });
    let apps = visible(host.apps());
    let (apps, hosts, stores) = tokio::join!(statuses(host, &apps), host.hosts(), host.stores());
    if !apps.is_empty() {
        overview["apps"] = json!(shown(apps));
    }
    match hosts {
        Ok(hosts) if hosts.is_empty() => {}
        Ok(mut hosts) => {
            for other in &mut hosts {
                other.handlers.retain(|name, _| access.sees(name));
            }
            overview["hosts"] = json!(hosts);
        }
        Err(error) => overview["hosts_error"] = json!(error.to_string()),
    }
    let mut stores = stores.unwrap_or_default();
    stores.retain(|store| access.sees_store(&store.name));
    if !stores.is_empty() {
        overview["stores"] = json!(stores);
    }
    overview
}

/// `path` is what follows `/handlers`.
pub(super) async fn dispatch(
    host: &Host,
    uploads: &Uploads,
    access: &Access,
    head: &Parts,
    path: &[&str],
    body: Body,
) -> Result<Value, Rejection> {
    if let Some(name) = path.first() {
        access.check_sight(access.sees(name))?;
    }
    Ok(match (head.method.as_str(), path) {
        ("GET", []) => overview(host, access).await,
        ("GET", [name]) => {
            statuses(host, &[(*name).into()]).await;
            json!(shown_to(access, host.status(name)?))
        }
        ("GET", [name, "traffic"]) => {
            let Nothing {} = query(head)?;
            json!(host.traffic(name)?)
        }
        ("DELETE", [name]) => {
            let Nothing {} = query(head)?;
            json!(host.remove(name).await?)
        }
        ("POST", [name, "deploy"]) => {
            let how = Deploy::try_from(query::<DeployQuery>(head)?);
            let how = how.map_err(|problem| reject(StatusCode::BAD_REQUEST, problem))?;
            if host.app(name).is_ok() {
                let _turn = uploads.take_turn(name).await;
                json!(host.deploy_with(name, uploads.bundle(body).await?, how).await?)
            } else {
                json!(host.deploy_with(name, uploads.component(body).await?, how).await?)
            }
        }
        ("POST", [name, "lacking"]) => {
            let Nothing {} = query(head)?;
            host.app(name)?;
            let _turn = uploads.take_turn(name).await;
            let bytes = uploads.bundle(body).await?;
            let bundle = blocking::run(move || Bundle::parse(&bytes)).await?;
            json!({ "lacking": host.lacking(name, &bundle).await? })
        }
        ("POST", [name, "promote"]) => {
            let Nothing {} = query(head)?;
            json!(host.promote(name).await?)
        }
        ("POST", [name, "abort"]) => {
            let Nothing {} = query(head)?;
            json!(host.abort(name).await?)
        }
        ("POST", [name, "rollback"]) => match query(head)? {
            RollbackQuery { to: Some(version) } => {
                json!(host.rollback_to(name, version).await?)
            }
            RollbackQuery { to: None } => json!(host.rollback(name).await?),
        },
        (_, [] | [_, "traffic"]) => {
            return Err(method_not_allowed("GET"));
        }
        (_, [_]) => return Err(method_not_allowed("GET, DELETE")),
        (_, [_, "deploy" | "lacking" | "promote" | "abort" | "rollback"]) => {
            return Err(method_not_allowed("POST"));
        }
        _ => {
            return Err(reject(
                StatusCode::NOT_FOUND,
                "there is no such admin route; start at /handlers",
            ));
        }
    })
}
