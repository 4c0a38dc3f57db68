//! Puts in service what other hosts have written to the store.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;
use tokio::time::sleep;

use super::HandlerOnHost;
use super::member::{Member, POLL_INTERVAL};
use crate::Error;
use crate::control::registry::Registry;
use crate::store::state::Deployable;

/// How long to wait before retrying a version that failed on this host. Its health check may have met a
/// temporary fault.
const RETRY_DELAY: Duration = Duration::from_secs(10);

/// Reads changed histories from the store, and brings this host's handlers and apps up to date with them.
pub(super) struct Follower {
    member: Arc<Member>,
    /// The newest revision of each kind that has been read.
    cursors: BTreeMap<Deployable, i64>,
    /// The handlers and apps that are not yet as the store has them.
    behind: BTreeMap<String, Lag>,
    /// The adoptions in progress. Each has a task of its own, so that one long compilation holds up no
    /// other handler's rollback.
    adopting: JoinSet<Adoption>,
}

/// The result of one attempt to run a handler as the store had it at `revision`.
struct Adoption {
    name: String,
    revision: i64,
    outcome: Result<(), Error>,
}

/// The stored revision that a handler has yet to reach, and the state of the attempts to reach it.
struct Lag {
    kind: Deployable,
    revision: i64,
    is_adopting: bool,
    next_attempt: Instant,
}

impl Follower {
    pub(super) fn new(member: &Arc<Member>) -> Self {
        Self {
            member: Arc::clone(member),
            cursors: BTreeMap::new(),
            behind: BTreeMap::new(),
            adopting: JoinSet::new(),
        }
    }

    pub(super) async fn catch_up(&mut self) {
        self.poll_store().await;
        while let Some(Ok(adopted)) = self.adopting.join_next().await {
            self.finish(adopted);
        }
    }

    pub(super) async fn run(mut self) {
        loop {
            self.poll_store().await;
            tokio::select! {
                Some(Ok(adopted)) = self.adopting.join_next() => self.finish(adopted),
                () = self.member.handlers_changed.notified() => {}
                () = sleep(POLL_INTERVAL) => {}
            }
        }
    }

    async fn poll_store(&mut self) {
        let member = Arc::clone(&self.member);
        let Some(registry) = member.registry.upgrade() else { return };
        if member.must_read_all.swap(false, Ordering::Relaxed) {
            self.cursors.clear();
        }
        let mut changed = Vec::new();
        for kind in [Deployable::Handler, Deployable::App] {
            let cursor = self.cursors.get(&kind).copied().unwrap_or(0);
            let Ok(rows) =
                member.data.with_timeout(member.data.histories_after(kind, cursor)).await
            else {
                return;
            };
            changed.extend(rows.into_iter().map(|row| (kind, row)));
        }
        for (kind, (name, revision, history)) in changed {
            let cursor = self.cursors.entry(kind).or_default();
            *cursor = revision.max(*cursor);
            let is_current = match registry.runs(kind, &name, &history) {
                Some(is_current) => is_current,
                // The name once belonged to the other kind.
                None if registry.status(&name).is_ok() => continue,
                None => false,
            };
            let is_adopting = self.behind.remove(&name).is_some_and(|lag| lag.is_adopting);
            if is_current && !is_adopting {
                self.report(&registry, name, revision, None);
            } else {
                let lag = Lag { kind, revision, is_adopting, next_attempt: Instant::now() };
                self.behind.insert(name, lag);
            }
        }
        for (name, lag) in &mut self.behind {
            if !lag.is_adopting && lag.next_attempt <= Instant::now() {
                lag.is_adopting = true;
                lag.next_attempt = Instant::now() + RETRY_DELAY;
                let registry = Arc::clone(&registry);
                let name = name.clone();
                let Lag { kind, revision, .. } = *lag;
                self.adopting.spawn(async move {
                    let outcome = registry.adopt(kind, &name).await;
                    Adoption { name, revision, outcome }
                });
            }
        }
    }

    fn finish(&mut self, Adoption { name, revision, outcome }: Adoption) {
        let Some(lag) = self.behind.get_mut(&name) else { return };
        let Some(registry) = self.member.registry.upgrade() else { return };
        lag.is_adopting = false;
        match &outcome {
            // A failure of the store says nothing about the version, so it is retried soon and is not
            // reported.
            Err(Error::State { .. }) => {
                lag.next_attempt = Instant::now() + POLL_INTERVAL / 2;
                return;
            }
            Ok(()) if lag.revision == revision => {
                self.behind.remove(&name);
            }
            _ => {}
        }
        self.report(&registry, name, revision, outcome.err());
    }

    fn report(&self, registry: &Registry, name: String, revision: i64, error: Option<Error>) {
        let status = registry.status(&name).ok();
        let new = HandlerOnHost {
            revision,
            defined: status.is_some(),
            live: status.as_ref().and_then(|status| status.live),
            candidate: status.and_then(|status| Some(status.candidate?.version)),
            failure: error.as_ref().map(Error::to_string),
        };
        if self.member.report.lock().insert(name, new.clone()).as_ref() != Some(&new) {
            if new.defined
                && let Some(error) = error
            {
                tracing::error!("{error}");
            }
            self.member.report_changed.notify_one();
        }
    }
}
