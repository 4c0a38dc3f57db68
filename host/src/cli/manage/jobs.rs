//! `wrack jobs`, which lists a running host's jobs, and retries or drops them.

use std::time::SystemTime;

use http::Method;
use serde::Deserialize;
use wrack::{JobList, JobStatus, QueueStatus};

use super::arguments::{ClientArgs, NameArgs};
use crate::columns::{align, printable};

/// How many jobs of each kind are shown. The JSON has more.
const SHOWN: usize = 20;

/// List the jobs that wait, run or have failed for good
#[derive(clap::Args)]
#[command(
    args_conflicts_with_subcommands = true,
    after_help = "Examples:\n  wrack jobs\n  wrack jobs blog --json\n  wrack jobs retry --failed blog"
)]
pub(crate) struct Jobs {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    of: NameArgs,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print one job, with its payload
    #[command(after_help = "Example:\n  wrack jobs show 65a1c2e4b7d904f3a81c")]
    Show {
        /// The job's id
        id: String,
        #[command(flatten)]
        session: ClientArgs,
    },
    /// Run a job now. One that has failed gets all its attempts again
    #[command(
        after_help = "Examples:\n  wrack jobs retry 65a1c2e4b7d904f3a81c\n  wrack jobs retry --failed blog"
    )]
    Retry(Chosen),
    /// Delete a job
    #[command(
        after_help = "Examples:\n  wrack jobs drop 65a1c2e4b7d904f3a81c\n  wrack jobs drop --failed blog"
    )]
    Drop(Chosen),
}

#[derive(clap::Args)]
struct Chosen {
    /// The job's id
    #[arg(required_unless_present = "failed")]
    id: Option<String>,
    /// All the failed jobs of this app or handler
    #[arg(long, value_name = "NAME", conflicts_with = "id")]
    failed: Option<String>,
    #[command(flatten)]
    session: ClientArgs,
}

#[derive(Deserialize)]
struct Shown {
    #[serde(flatten)]
    job: JobStatus,
    payload: String,
}

#[derive(Deserialize)]
struct Changed {
    #[serde(alias = "retried", alias = "dropped")]
    count: u64,
}

impl Jobs {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        match self.action {
            None => self
                .of
                .session
                .print(&self.of.ask(Method::GET, "/jobs", None).await?, |list| describe(&list)),
            Some(Action::Show { id, session }) => {
                let answer =
                    session.client.or_dev().ask(Method::GET, &job_url(&id)?, Vec::new()).await?;
                session.print(&answer, describe_one)
            }
            Some(Action::Retry(chosen)) => chosen.change(Method::POST, "/retry", "retried").await,
            Some(Action::Drop(chosen)) => chosen.change(Method::DELETE, "", "dropped").await,
        }
    }
}

impl Chosen {
    async fn change(&self, method: Method, action: &str, done: &str) -> anyhow::Result<()> {
        let url = match &self.id {
            Some(id) => job_url(id)? + action,
            None => format!(
                "/jobs/failed{action}?{}",
                serde_urlencoded::to_string([("name", &self.failed)])?
            ),
        };
        let answer = self.session.client.or_dev().ask(method, &url, Vec::new()).await?;
        self.session.print(&answer, |Changed { count }| format!("Jobs {done}: {count}.\n"))
    }
}

/// No word is taken for an id, since `failed` would name all the failed jobs.
fn job_url(id: &str) -> anyhow::Result<String> {
    let is_id = !id.is_empty() && id.bytes().all(|digit| digit.is_ascii_hexdigit());
    anyhow::ensure!(is_id, "there is no job `{}`; `wrack jobs` lists their ids", printable(id));
    Ok(format!("/jobs/{id}"))
}

fn describe(JobList { queues, running, waiting, failed, .. }: &JobList) -> String {
    if queues.is_empty() {
        return "No job is waiting, running or failed.\n".into();
    }
    let totals = |QueueStatus { handler, waiting, running, failed, .. }: &QueueStatus| {
        [printable(handler), waiting.to_string(), running.to_string(), failed.to_string()]
    };
    let mut rows = vec![["HANDLER", "WAITING", "RUNNING", "FAILED"].map(String::from)];
    rows.extend(queues.iter().map(totals));
    let mut tables = vec![align("", &rows)];
    tables.extend(table(["RUNNING", "ENQUEUED"], running, |job| job.enqueued));
    tables.extend(table(["WAITING", "DUE"], waiting, |job| job.time));
    tables.extend(table(["FAILED", "AT"], failed, |job| job.time));
    if let Some(job) = failed.first() {
        tables.push(format!("Run one again with `wrack jobs retry {}`.\n", printable(&job.id)));
    }
    tables.join("\n")
}

fn table(
    [kind, when]: [&str; 2],
    jobs: &[JobStatus],
    time_of: fn(&JobStatus) -> SystemTime,
) -> Option<String> {
    let row = |job: &JobStatus| {
        let time = humantime::format_rfc3339_seconds(time_of(job)).to_string();
        let error = format!("{:.100}", job.error.as_deref().unwrap_or_default());
        [&job.id, &job.handler, &job.path, &time, &job.attempts.to_string(), &error]
            .map(|cell| printable(cell))
    };
    let mut rows =
        vec![[kind, "HANDLER", "PATH", when, "ATTEMPTS", "LAST ERROR"].map(String::from)];
    rows.extend(jobs.iter().take(SHOWN).map(row));
    (!jobs.is_empty()).then(|| align("", &rows))
}

fn describe_one(Shown { job, payload }: Shown) -> String {
    let JobStatus { id, handler, path, state, enqueued, attempts, error, request_id, .. } = job;
    let facts = [
        ("job", Some(id)),
        ("handler", Some(handler)),
        ("path", Some(path)),
        ("state", Some(state)),
        ("enqueued", Some(humantime::format_rfc3339_seconds(enqueued).to_string())),
        ("attempts", Some(attempts.to_string())),
        ("last error", error),
        ("its request", request_id),
        ("payload", Some(payload)),
    ];
    let rows =
        facts.into_iter().filter_map(|(name, value)| Some([name.into(), printable(&value?)]));
    align("", &rows.collect::<Vec<_>>())
}
