//! Lists a host's jobs, and retries or drops them.

use futures_util::future::BoxFuture;

use super::failures::is_of;
use crate::store::state::{JobState, QueueRow, StateLocation};
use crate::{Error, Host, JobList, JobStatus};

/// How many jobs are listed of each handler, in each state.
const LISTED: usize = 100;

/// What an operator does with a job.
#[derive(Clone, Copy)]
enum Remedy {
    Retry,
    Drop,
}

/// With a [shared state](crate::HostBuilder::shared_state), all of these cover every host's jobs.
impl Host {
    /// The [jobs](crate::Handler::jobs) of one handler or app, or of all.
    pub async fn jobs(&self, name: Option<&str>) -> Result<JobList, Error> {
        self.jobs_boxed(name).await
    }

    /// One job, and its payload. A job that has succeeded is not kept.
    pub async fn job(&self, id: &str) -> Result<(JobStatus, String), Error> {
        self.job_boxed(id).await
    }

    /// Has a job run now. One that has failed for good gets all of its attempts again.
    pub async fn retry_job(&self, id: &str) -> Result<(), Error> {
        self.remedy_one(id, Remedy::Retry).await
    }

    /// Deletes a job. If it is running, that run goes on to its end.
    pub async fn drop_job(&self, id: &str) -> Result<(), Error> {
        self.remedy_one(id, Remedy::Drop).await
    }

    /// Retries all the failed jobs of one handler or app, or of all, and returns how many there were.
    pub async fn retry_failed_jobs(&self, name: Option<&str>) -> Result<usize, Error> {
        self.remedy_failed(name, Remedy::Retry).await
    }

    /// Deletes all the failed jobs of one handler or app, or of all, and returns how many there were.
    pub async fn drop_failed_jobs(&self, name: Option<&str>) -> Result<usize, Error> {
        self.remedy_failed(name, Remedy::Drop).await
    }

    fn jobs_boxed<'a>(&'a self, name: Option<&'a str>) -> BoxFuture<'a, Result<JobList, Error>> {
        Box::pin(async move {
            let data = self.0.registry.data();
            let mut list = JobList::default();
            for queue in self.queues(name).await? {
                for (state, jobs) in [
                    (JobState::Running, &mut list.running),
                    (JobState::Waiting, &mut list.waiting),
                    (JobState::Failed, &mut list.failed),
                ] {
                    let rows = data.with_timeout(data.jobs(&queue.handler, state, LISTED)).await?;
                    jobs.extend(rows.into_iter().map(JobStatus::from));
                }
                list.queues.push((&queue).into());
            }
            Ok(list)
        })
    }

    fn job_boxed<'a>(&'a self, id: &'a str) -> BoxFuture<'a, Result<(JobStatus, String), Error>> {
        Box::pin(async move {
            let data = self.0.registry.data();
            let job = self.job_status(id).await?;
            let payload =
                data.with_timeout(data.job_payload(id)).await?.ok_or_else(|| unknown(id))?;
            Ok((job, String::from_utf8_lossy(&payload).into()))
        })
    }

    pub(crate) async fn job_status(&self, id: &str) -> Result<JobStatus, Error> {
        let data = self.0.registry.data();
        let may_exist = self.may_have_jobs() && id.bytes().all(|digit| digit.is_ascii_hexdigit());
        let row = if may_exist { data.with_timeout(data.job(id)).await? } else { None };
        row.map(JobStatus::from).ok_or_else(|| unknown(id))
    }

    async fn queues(&self, name: Option<&str>) -> Result<Vec<QueueRow>, Error> {
        let data = self.0.registry.data();
        let mut queues = if self.may_have_jobs() {
            data.with_timeout(data.job_queues()).await?
        } else {
            Vec::new()
        };
        queues.retain(|queue| is_of(&queue.handler, name));
        Ok(queues)
    }

    /// A state in memory that no handler has used is not opened just to find it empty.
    fn may_have_jobs(&self) -> bool {
        let data = self.0.registry.data();
        data.jobs.is_expected() || data.location != StateLocation::Memory
    }

    fn remedy_one<'a>(&'a self, id: &'a str, remedy: Remedy) -> BoxFuture<'a, Result<(), Error>> {
        Box::pin(async move {
            let job = self.job_status(id).await?;
            if self.remedy(&job.handler, &[id], remedy).await? > 0 {
                return Ok(());
            }
            let problem = match &*self.job_status(id).await?.state {
                "running" => "it is running now",
                _ => "its transaction is being committed",
            };
            Err(Error::Conflict { kind: "job", name: id.into(), problem: problem.into() })
        })
    }

    /// It works on a few at a time, so that other writers get their turn, and leaves those that fail meanwhile.
    fn remedy_failed<'a>(
        &'a self,
        name: Option<&'a str>,
        remedy: Remedy,
    ) -> BoxFuture<'a, Result<usize, Error>> {
        Box::pin(async move {
            let data = self.0.registry.data();
            let mut count = 0;
            for QueueRow { handler, .. } in self.queues(name).await? {
                let latest = data.with_timeout(data.jobs(&handler, JobState::Failed, 1)).await?;
                let Some(until) = latest.first().map(|job| job.due) else { continue };
                while let ids @ [_, ..] =
                    &data.with_timeout(data.failed_jobs(&handler, until)).await?[..]
                {
                    let ids: Vec<_> = ids.iter().map(String::as_str).collect();
                    count += self.remedy(&handler, &ids, remedy).await?;
                }
            }
            Ok(count)
        })
    }

    async fn remedy(&self, handler: &str, ids: &[&str], remedy: Remedy) -> Result<usize, Error> {
        let data = self.0.registry.data();
        match remedy {
            Remedy::Retry => data.with_timeout(data.retry_jobs(handler, ids)).await,
            Remedy::Drop => data.with_timeout(data.drop_jobs(handler, ids)).await,
        }
    }
}

pub(crate) fn unknown(id: &str) -> Error {
    Error::UnknownJob { id: format!("{id:.64}") }
}
