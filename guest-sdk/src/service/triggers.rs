//! Extractors that accept only the requests that the host itself makes.

use axum::extract::FromRequestParts;
use http::StatusCode;
use http::request::Parts;

use super::Context;
use crate::{Error, Result};

/// Accepts only a run of a background job, and holds the context's `job`. A client gets 404.
#[derive(Clone, Debug)]
pub struct Job(pub String);

/// Accepts only a run of one of the host's schedules, and holds its name. A client gets 404.
///
/// ```
/// use axum::{Router, routing::post};
/// use wrack_sdk::service::Schedule;
///
/// let app = Router::new().route("/tasks/digest", post(async |_: Schedule| "sent"));
///
/// let client = wrack_sdk::test::Client::serving(app);
/// assert_eq!(client.post("/tasks/digest").send().status(), 404);
/// assert_eq!(client.post("/tasks/digest").context("schedule", "digest").send().text(), "sent");
/// ```
#[derive(Clone, Debug)]
pub struct Schedule(pub String);

impl<S: Sync> FromRequestParts<S> for Job {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        require(parts, "job").map(Self)
    }
}

impl<S: Sync> FromRequestParts<S> for Schedule {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        require(parts, "schedule").map(Self)
    }
}

fn require(parts: &Parts, fact: &str) -> Result<String> {
    let value = parts.extensions.get::<Context>().and_then(|context| context.get(fact));
    value.map(Into::into).ok_or_else(|| Error::of(StatusCode::NOT_FOUND))
}
