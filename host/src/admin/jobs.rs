//! The admin API's routes under `/jobs`.

use http::StatusCode;
use http::request::Parts;
use serde_json::json;

use super::access::Access;
use super::answer::{Answer, Rejection, method_not_allowed, query, reject};
use super::query::{NameQuery, Nothing};
use crate::control::host::jobs::unknown;
use crate::{Error, Host, JobList};

/// `path` is what follows `/jobs`.
pub(super) async fn dispatch(
    host: &Host,
    access: &Access,
    head: &Parts,
    path: &[&str],
) -> Result<Answer, Rejection> {
    Ok(Answer::Json(match (head.method.as_str(), path) {
        ("GET", []) => {
            let mut list = JobList::default();
            for name in chosen(host, access, head).await? {
                let JobList { queues, running, waiting, failed } =
                    host.jobs(name.as_deref()).await?;
                list.queues.extend(queues);
                list.running.extend(running);
                list.waiting.extend(waiting);
                list.failed.extend(failed);
            }
            json!(list)
        }
        ("POST", ["failed", "retry"]) => {
            let mut count = 0;
            for name in chosen(host, access, head).await? {
                count += host.retry_failed_jobs(name.as_deref()).await?;
            }
            json!({ "retried": count })
        }
        ("DELETE", ["failed"]) => {
            let mut count = 0;
            for name in chosen(host, access, head).await? {
                count += host.drop_failed_jobs(name.as_deref()).await?;
            }
            json!({ "dropped": count })
        }
        (_, ["failed"]) => return Err(method_not_allowed("DELETE")),
        ("GET", [id]) => {
            access.check_not_read_only()?;
            let (job, payload) = host.job(visible(host, access, head, id).await?).await?;
            let mut json = json!(job);
            json["payload"] = payload.into();
            json
        }
        ("POST", [id, "retry"]) => {
            host.retry_job(visible(host, access, head, id).await?).await?;
            json!({ "retried": 1 })
        }
        ("DELETE", [id]) => {
            host.drop_job(visible(host, access, head, id).await?).await?;
            json!({ "dropped": 1 })
        }
        (_, []) => return Err(method_not_allowed("GET")),
        (_, [_]) => return Err(method_not_allowed("GET, DELETE")),
        (_, [_, "retry"]) => return Err(method_not_allowed("POST")),
        _ => {
            return Err(reject(
                StatusCode::NOT_FOUND,
                "there is no such admin route; start at /jobs",
            ));
        }
    }))
}

/// The names that a request is about: the one in its query, or else all that its sender may see. `None` is all.
async fn chosen(
    host: &Host,
    access: &Access,
    head: &Parts,
) -> Result<Vec<Option<String>>, Rejection> {
    let NameQuery { name } = query(head)?;
    Ok(match (name, access) {
        (Some(name), _) => {
            access.check_sight(access.sees_handler(Some(&name)))?;
            // Jobs outlast their handler.
            if !host.has_name(&name) && host.jobs(Some(&name)).await?.queues.is_empty() {
                return Err(Error::UnknownHandler { name }.into());
            }
            vec![Some(name)]
        }
        (None, Access::Apps(apps)) => apps.iter().cloned().map(Some).collect(),
        (None, _) => vec![None],
    })
}

/// Another app's job is answered as one that does not exist.
async fn visible<'a>(
    host: &Host,
    access: &Access,
    head: &Parts,
    id: &'a str,
) -> Result<&'a str, Rejection> {
    let Nothing {} = query(head)?;
    let job = host.job_status(id).await?;
    if access.sees_handler(Some(&job.handler)) { Ok(id) } else { Err(unknown(id).into()) }
}
