//! Jobs, whose payloads are steps for the keeper.

mod durability;
mod managing;
mod running;
mod transactions;

use serde_json::{Value, json};

use crate::data::{self, MEMORY};
use crate::support::{App, Served, eventually};

/// The keeper, with these keys in its `jobs`.
fn app(keys: &str) -> App {
    data::app(MEMORY, &format!("jobs = {{ {keys} }}"))
}

pub(crate) fn enqueue(steps: &Value) -> Value {
    json!({ "enqueue": ["do", steps, 0] })
}

/// A step that notes a value in the list `done`.
pub(crate) fn note(value: impl Into<Value>) -> Value {
    json!({ "append": [null, "done", value.into()] })
}

impl Served {
    /// Returns the job's id.
    #[track_caller]
    pub(crate) fn enqueue(&self, steps: &Value) -> String {
        let id = self.step(enqueue(steps));
        id.as_str().unwrap_or_else(|| panic!("{id}")).into()
    }

    /// What `wrack jobs --json` prints.
    #[track_caller]
    pub(crate) fn jobs(&self) -> Value {
        serde_json::from_str(&self.app.run(&["jobs", "--json"]).success()).unwrap()
    }

    /// Waits until the one queue has so many jobs waiting, running and failed.
    #[track_caller]
    pub(crate) fn await_jobs(&self, totals: [u64; 3]) {
        eventually(&format!("the totals {totals:?}"), || {
            let jobs = self.jobs();
            ["waiting", "running", "failed"]
                .map(|state| jobs["queues"][0][state].as_u64().unwrap_or(0))
                == totals
        });
    }

    /// What has been [noted](note), once no job is left.
    #[track_caller]
    pub(crate) fn done(&self) -> Value {
        self.await_jobs([0; 3]);
        self.step(json!({ "get": [null, "done"] }))
    }
}
