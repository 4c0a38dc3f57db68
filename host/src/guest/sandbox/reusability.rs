//! Notices a component that traps whenever an instance of it is called a second time.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

use wasmparser::{BinaryReader, ProducersSectionReader};

use super::sections::sections;
use crate::observe::logging::SANDBOX_TARGET;

/// How many reused instances must trap, with none that answers, for reuse to be given up.
const TRAPS_TO_GIVE_UP: u32 = 8;

pub(super) const FAILS_ON_REUSE: &str =
    "this version fails when an instance is called a second time";
pub(super) const SPOILED_BY_FETCH: &str =
    "ComponentizeJS before 0.20 damages an instance with each fetch";

/// What is known of whether one version's instances can be reused.
pub(super) struct Reusability {
    handler: Arc<str>,
    has_worked: AtomicBool,
    traps: AtomicU32,
    is_given_up: AtomicBool,
}

impl Reusability {
    pub(super) fn new(handler: &Arc<str>) -> Arc<Self> {
        Arc::new(Self {
            handler: Arc::clone(handler),
            has_worked: false.into(),
            traps: 0.into(),
            is_given_up: false.into(),
        })
    }

    pub(super) fn is_in_doubt(&self) -> bool {
        !self.has_worked.load(Relaxed)
    }

    pub(super) fn is_given_up(&self) -> bool {
        self.is_given_up.load(Relaxed)
    }

    /// Notes how a call on a reused instance has ended.
    pub(super) fn note(&self, has_returned: bool) {
        if has_returned {
            self.has_worked.store(true, Relaxed);
        } else if self.traps.fetch_add(1, Relaxed) + 1 == TRAPS_TO_GIVE_UP && self.is_in_doubt() {
            self.give_up(FAILS_ON_REUSE);
        }
    }

    pub(super) fn give_up(&self, reason: &str) {
        self.is_given_up.store(true, Relaxed);
        tracing::warn!(
            target: SANDBOX_TARGET,
            handler = %self.handler,
            "{reason}, so each request gets a new instance, although `isolation` is \"reuse\""
        );
    }
}

/// Whether a component is from ComponentizeJS before 0.20. Those free memory twice after a fetch, and some later request
/// then traps, so no trial can find them out.
pub(super) fn is_spoiled_by_fetch(component: &[u8]) -> bool {
    let producers = sections(component).unwrap_or_default().into_iter().filter_map(|section| {
        let mut reader = BinaryReader::new(section.data, 0);
        let is_producers =
            section.id == 0 && reader.read_string().is_ok_and(|name| name == "producers");
        is_producers.then(|| ProducersSectionReader::new(reader).ok())?
    });
    let mut tools = producers
        .flatten()
        .map_while(Result::ok)
        .flat_map(|field| field.values)
        .map_while(Result::ok);
    tools.any(|tool| {
        let minor = tool
            .version
            .strip_prefix("0.")
            .and_then(|rest| rest.split('.').next()?.parse::<u32>().ok());
        tool.name == "ComponentizeJS" && minor.is_some_and(|minor| minor < 20)
    })
}
