//! A handler's key `jobs`, which is `true`, `false` or a table of settings.

use std::fmt;

use schemars::JsonSchema;
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, IntoDeserializer, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::Jobs;
use crate::notation::values::{Either, Flag, Positive, Time};

#[derive(JsonSchema)]
#[schemars(inline, description = "", with = "Either<Flag, JobsTable>")]
pub(super) struct JobsGrant(pub(super) Option<Jobs>);

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct JobsTable {
    /// Jobs that run at once, on all hosts together.
    concurrency: Option<Positive>,
    /// How often a job is tried before it has failed for good.
    attempts: Option<Positive>,
    /// The wait after a job's first failure, which doubles with each one.
    backoff: Option<Time>,
    /// Jobs that wait, run or have failed.
    max_backlog: Option<Positive>,
}

impl<'de> Deserialize<'de> for JobsGrant {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(JobsVisitor).map(Self)
    }
}

struct JobsVisitor;

impl<'de> Visitor<'de> for JobsVisitor {
    type Value = Option<Jobs>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("true, false or a table such as { concurrency = 4 }")
    }

    fn visit_bool<E: de::Error>(self, is_granted: bool) -> Result<Self::Value, E> {
        Ok(is_granted.then(Jobs::new))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        Flag::deserialize(text.into_deserializer())
            .and_then(|Flag(is_granted)| self.visit_bool(is_granted))
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Self::Value, A::Error> {
        let table = JobsTable::deserialize(MapAccessDeserializer::new(table))?;
        let mut jobs = Jobs::new();
        forward!(table => jobs: concurrency, attempts, backoff, max_backlog);
        Ok(Some(jobs))
    }
}
