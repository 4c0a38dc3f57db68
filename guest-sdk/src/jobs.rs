//! Work for later, for a handler with the `jobs` grant.
//!
//! A job is a POST to one of the handler's own paths. The host stores it, and sends it until the answer is 2xx. It may
//! be sent more than once, so write it to be harmless the second time.
//!
//! ```
//! use wrack_sdk::prelude::*;
//!
//! fn app(r: &Request) -> Routing {
//!     r.post("users", || jobs::enqueue("mail/welcome", json!({ "user": 7 })))?;
//!     r.job("mail/welcome", || {
//!         let user: i64 = r.params()?.require("user")?;
//!         Ok(format!("Welcomed user {user}."))
//!     })
//! }
//!
//! let client = wrack_sdk::test::Client::new(app);
//! client.post("/users").send();
//! assert_eq!(client.run_jobs()[0].text(), "Welcomed user 7.");
//! assert_eq!(client.post("/mail/welcome").send().status(), 404);
//! ```

use std::fmt::Display;
use std::time::Duration;

use serde::Serialize;

use crate::error::at_caller;
use crate::host::{failed, imports, millis};
use crate::{Block, IntoResponse, NoMatch, Request, Result, Routing, json};

/// Stores a job, and returns its id. `payload` becomes its JSON body, of at most 1 MiB.
///
/// Inside a [transaction](crate::sql::Database::transaction), the commit stores the job and a rollback drops it.
#[track_caller]
pub fn enqueue(path: impl Display, payload: impl Serialize) -> Result<String> {
    enqueue_after(Duration::ZERO, path, payload)
}

/// As [`enqueue`], for a job that runs no sooner than `delay` from now.
#[track_caller]
pub fn enqueue_after(
    delay: Duration,
    path: impl Display,
    payload: impl Serialize,
) -> Result<String> {
    at_caller(|| {
        let id =
            imports::jobs::enqueue(&path.to_string(), &json::to_stored(&payload)?, millis(delay));
        id.map_err(failed("cannot enqueue the job"))
    })
}

impl Request {
    /// Answers a [job](crate::jobs), if these segments are all that is left of the path. It never matches a request
    /// from a client.
    ///
    /// The context has the job's id as `job`, and the number of this attempt as `job-attempt`.
    pub fn job<A, T: IntoResponse>(
        &self,
        literal: &str,
        action: impl Block<A, Result<T>>,
    ) -> Routing {
        match self.context("job") {
            Some(_) => self.any(literal, action),
            None => Ok(NoMatch),
        }
    }
}
