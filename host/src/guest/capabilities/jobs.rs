//! The `wrack:http/jobs` interface.

use http::Uri;
use serde::de::IgnoredAny;
use wasmtime::component::Linker;

use super::failure::Failure;
use super::interface::write;
use super::job_outbox::JobOutbox;
use super::{Capability, CapabilityView, RequestScope};
use crate::http::path;
use crate::store::state::NewJob;

pub(super) const CAPABILITY: Capability = Capability {
    interface: "wrack:http/jobs@0.1.0",
    grant: Some("jobs = true"),
    is_granted: |grants| grants.jobs.is_some(),
};

const MAX_PATH: usize = 512;
const MAX_PAYLOAD: usize = 1 << 20;

/// Ten years.
const MAX_DELAY_MS: u64 = 3653 * 86_400_000;

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    interface!(linker, CAPABILITY.interface, {
        "enqueue" => enqueue(path, payload, delay) as write("jobs.enqueue"),
    })
}

async fn enqueue(
    RequestScope { granted, resources }: RequestScope<'_>,
    path: String,
    payload: String,
    delay: u64,
) -> Result<String, Failure> {
    granted.check_effects()?;
    let job = new_job(&path, payload, delay).map_err(Failure::Invalid)?;
    let id = job.id.clone();
    if resources.has_open_transaction() {
        resources.uncommitted_jobs.add(job, &resources.transactions).map_err(Failure::Invalid)?;
    } else {
        JobOutbox::of(granted)?.add(vec![job]).await?;
    }
    Ok(id)
}

fn new_job(path: &str, payload: String, delay: u64) -> Result<NewJob, String> {
    if payload.len() > MAX_PAYLOAD {
        return Err(format!(
            "a job's payload has at most 1 MiB, and this has {} bytes",
            payload.len()
        ));
    }
    serde_json::from_str::<IgnoredAny>(&payload)
        .map_err(|cause| format!("a job's payload must be JSON: {cause}"))?;
    if delay > MAX_DELAY_MS {
        return Err("a job's delay is at most ten years".into());
    }
    Ok(NewJob::new(own_path(path)?, payload, delay.cast_signed()))
}

/// The normal form of a job's path, which may be written without its first slash.
fn own_path(text: &str) -> Result<String, String> {
    let is_plain = text.len() <= MAX_PATH && !text.contains('#') && !text.contains("://");
    let url = is_plain.then(|| Uri::try_from(format!("/{}", text.trim_start_matches('/'))).ok());
    let target = url.flatten().and_then(|url| path::normal_target(&url).ok());
    target.map(|target| target.to_string()).ok_or_else(|| {
        format!("a job's path is one of the handler's own, such as mail/welcome, escaped and of at most {MAX_PATH} bytes")
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_path_is_the_handlers_own() {
        for text in ["mail/welcome", "/mail/welcome", "//mail/./x/../welcome"] {
            assert_eq!(own_path(text).as_deref(), Ok("/mail/welcome"), "{text}");
        }
        for text in ["http://example.com/", "a b", "a#b", "%zz", "a\n", &"a".repeat(513)] {
            assert!(own_path(text).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_path_that_is_taken_can_be_sent(text in r"([/.?%:é ]|%2[ef]|a){0,12}") {
            if let Ok(path) = own_path(&text) {
                prop_assert!(path.starts_with('/') && path.parse::<Uri>().is_ok_and(|url| url.host().is_none()));
            }
        }
    }
}
