//! Puts a request's jobs in its handler's queue: at once, or with the commit of a transaction.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::GrantedResources;
use super::failure::Failure;
use crate::store::database::{Fault, Kind, Transaction};
use crate::store::state::{JOB_HOLD, JobChange, Namespace, NewJob, StateDatabase};

const RETRY_DELAY: Duration = Duration::from_millis(500);

pub(super) struct JobOutbox {
    data: Arc<StateDatabase>,
    queue: Arc<str>,
    namespace: Namespace,
    max_backlog: u64,
}

impl JobOutbox {
    pub(super) fn of(granted: &GrantedResources) -> Result<Self, Failure> {
        let lacking = || Failure::Denied("the handler needs the grant `jobs = true`".into());
        Ok(Self {
            max_backlog: granted.grants.jobs.ok_or_else(lacking)?.max_backlog as u64,
            data: Arc::clone(granted.data()?),
            queue: granted.data()?.jobs.queue_of(&granted.handler),
            namespace: granted.namespace.clone(),
        })
    }

    pub(super) async fn add(&self, jobs: Vec<NewJob>) -> Result<(), Fault> {
        self.change(JobChange::Add { jobs, are_held: false, max_backlog: self.max_backlog }).await
    }

    /// Commits a transaction with the jobs that were enqueued in it.
    ///
    /// The two are in different databases. So the jobs are stored first, but held, and released after the commit.
    /// If they cannot be stored, the transaction is rolled back. If the host dies in between, they are not lost.
    pub(super) async fn commit(
        self,
        transaction: &mut Transaction,
        jobs: Vec<NewJob>,
    ) -> Result<(), Fault> {
        let ids: Vec<_> = jobs.iter().map(|job| job.id.clone()).collect();
        let holding = JobChange::Add { jobs, are_held: true, max_backlog: self.max_backlog };
        if let Err(fault) = self.change(holding).await {
            transaction.end(false).await?;
            return Err(fault
                .kind
                .because(format_args!("cannot store the transaction's jobs: {fault}")));
        }
        let outcome = transaction.end(true).await;
        match &outcome {
            Ok(()) => self.settle(JobChange::Release, ids).await,
            // The database may have committed before the connection was lost.
            Err(fault) if fault.kind == Kind::Unavailable => {}
            Err(_) => self.settle(JobChange::Discard, ids).await,
        }
        outcome
    }

    /// Ends a hold. If the state store is down, this goes on trying in the background, for as long as the hold lasts.
    async fn settle(self, change: fn(Vec<String>) -> JobChange, ids: Vec<String>) {
        let start = Instant::now();
        if self.change(change(ids.clone())).await.is_ok() {
            return;
        }
        tokio::spawn(async move {
            while self.change(change(ids.clone())).await.is_err() && start.elapsed() < JOB_HOLD {
                tokio::time::sleep(RETRY_DELAY).await;
            }
        });
    }

    async fn change(&self, change: JobChange) -> Result<(), Fault> {
        self.data.change_jobs(&self.queue, &self.namespace, change).await
    }
}
