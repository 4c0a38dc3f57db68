//! The jobs that a request has enqueued inside transactions, and which levels of those each depends on.

use std::collections::BTreeMap;

use crate::store::database::Transaction;
use crate::store::state::NewJob;

const MAX_JOBS: usize = 10_000;
const MAX_BYTES: usize = 16 << 20;

#[derive(Default)]
pub(super) struct UncommittedJobs {
    jobs: Vec<Uncommitted>,
    bytes: usize,
}

struct Uncommitted {
    job: NewJob,
    /// By database, the depth of the innermost level that has yet to be committed.
    depths: BTreeMap<String, usize>,
}

impl UncommittedJobs {
    /// Keeps a job until all the transactions that are open now have been committed.
    pub(super) fn add(
        &mut self,
        job: NewJob,
        transactions: &BTreeMap<String, Transaction>,
    ) -> Result<(), String> {
        if self.jobs.len() == MAX_JOBS || self.bytes + job.bytes() > MAX_BYTES {
            return Err(format!(
                "a transaction enqueues at most {MAX_JOBS} jobs, of 16 MiB together"
            ));
        }
        let open = transactions.iter().filter(|(_, transaction)| transaction.is_open());
        let depths =
            open.map(|(database, transaction)| (database.clone(), transaction.depth())).collect();
        self.bytes += job.bytes();
        self.jobs.push(Uncommitted { job, depths });
        Ok(())
    }

    /// Takes out the jobs that wait only for the end of the outermost level on `database`.
    pub(super) fn take_ready(&mut self, database: &str) -> Vec<NewJob> {
        self.take(|depths| depths.len() == 1 && depths.get(database) == Some(&1))
    }

    /// Drops the jobs of a level that has been rolled back.
    pub(super) fn roll_back(&mut self, database: &str, depth: usize) {
        self.take(|depths| depths.get(database) == Some(&depth));
    }

    /// Leaves the jobs of a level that has been committed to the level around it.
    pub(super) fn commit(&mut self, database: &str, depth: usize) {
        for Uncommitted { depths, .. } in &mut self.jobs {
            match depths.get_mut(database).filter(|own| **own == depth) {
                Some(1) => _ = depths.remove(database),
                Some(own) => *own -= 1,
                None => {}
            }
        }
    }

    fn take(&mut self, is_taken: impl Fn(&BTreeMap<String, usize>) -> bool) -> Vec<NewJob> {
        let taken = self.jobs.extract_if(.., |one| is_taken(&one.depths));
        let taken: Vec<_> = taken.map(|one| one.job).collect();
        self.bytes -= taken.iter().map(NewJob::bytes).sum::<usize>();
        taken
    }
}
