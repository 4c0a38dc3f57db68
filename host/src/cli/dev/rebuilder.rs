//! Keeps a host in step with its sources.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use tokio::sync::Mutex;
use wrack::middleware::Middleware;
use wrack::{Build, Error, Host, HostBuilder, RecentLog, RecordMode};

use crate::app::App;
use crate::edits::Edits;

/// Editors save in several steps. Waiting this long before a build lets it cover them all.
const DEBOUNCE: Duration = Duration::from_millis(60);

/// Owns the host of `wrack dev`, and reloads its manifest and rebuilds its handlers as they change.
pub(super) struct Rebuilder {
    pub(super) host: Host,
    pub(super) log: RecentLog,
    pub(super) app: App,
    /// Makes the middleware that stands between the browser and the app.
    layer: fn(Arc<Self>) -> Middleware,
    /// Locked for the whole of a build, which is what holds requests back.
    state: Mutex<BuildState>,
}

struct BuildState {
    edits: Edits,
    reloads: u64,
    manifest_problem: Option<Problem>,
    builds: BTreeMap<String, HandlerBuild>,
}

/// How one handler is built, and why its last build failed, if it did.
struct HandlerBuild {
    build: Build,
    problem: Option<Problem>,
}

/// Why the app cannot run as it is on disk.
#[derive(Clone, Hash)]
pub(super) struct Problem {
    pub(super) title: String,
    pub(super) detail: String,
}

/// The state of the app once it has caught up with its sources.
pub(super) struct Snapshot {
    /// Changes whenever a page could look different.
    pub(super) revision: u64,
    pub(super) problem: Option<Problem>,
}

impl Rebuilder {
    /// Fails on a bad manifest. A crate that does not build is shown in the browser.
    pub(super) async fn open(
        app: App,
        log: RecentLog,
        layer: fn(Arc<Self>) -> Middleware,
    ) -> anyhow::Result<Arc<Self>> {
        let edits = Edits::new(app.manifest()).await;
        let state = Mutex::new(BuildState {
            edits,
            reloads: 0,
            manifest_problem: None,
            builds: BTreeMap::new(),
        });
        // The host starts with the app's settings, since a reload cannot change some of its limits.
        let host =
            app.describe(dev_host_builder().borrow_state(app.state_folder()))?.0.build().await?;
        let rebuilder = Arc::new(Self { host, log, app, layer, state });
        rebuilder.reload(&mut *rebuilder.state.lock().await).await?;
        Arc::clone(&rebuilder).catch_up().await;
        Ok(rebuilder)
    }

    /// Reloads and rebuilds whatever has changed. Each call checks the disk, so that a request that
    /// comes just after a save already waits for the new build.
    pub(super) async fn catch_up(self: Arc<Self>) -> Snapshot {
        // In a task, so that a browser that gives up does not cancel the build.
        let catching_up = tokio::spawn(async move {
            let state = &mut *self.state.lock().await;
            if state.edits.take().await {
                let outcome = self.reload(state).await;
                state.manifest_problem = outcome
                    .err()
                    .map(|error| problem("The manifest is not valid".into(), &error.into()));
            }
            while let Some((name, built)) =
                state.builds.iter_mut().find(|(_, built)| built.build.is_stale())
            {
                tokio::time::sleep(DEBOUNCE).await;
                let outcome = self.rebuild(name, &mut built.build).await;
                built.problem =
                    outcome.err().map(|error| problem(format!("{name} does not build"), &error));
            }
            self.snapshot(state)
        });
        catching_up.await.expect("catching up does not panic")
    }

    async fn reload(self: &Arc<Self>, state: &mut BuildState) -> Result<(), Error> {
        let (builder, _) =
            self.app.describe(dev_host_builder().middleware((self.layer)(Arc::clone(self))))?;
        let builds: Vec<(String, Build)> = builder
            .builds()
            .map(|(name, build)| (name.into(), build.with_line_numbers()))
            .collect();
        self.host.reload(builder).await?;
        state.reloads += 1;

        let mut known = std::mem::take(&mut state.builds);
        for (name, build) in builds {
            // A handler that had a problem is built again, since it may pass under the new limits.
            let same =
                known.remove(&name).filter(|built| built.build == build && built.problem.is_none());
            let built = same.unwrap_or(HandlerBuild { build, problem: None });
            state.builds.insert(name, built);
        }
        Ok(())
    }

    async fn rebuild(&self, name: &str, build: &mut Build) -> anyhow::Result<()> {
        tracing::info!("building {name}");
        let start = Instant::now();
        let file = build.run().await?;
        let built = start.elapsed();
        let component = tokio::fs::read(&file).await;
        let component =
            component.map_err(|cause| anyhow!("cannot read {}: {cause}", file.display()))?;
        self.host.deploy(name, component).await?;
        tracing::info!(
            "{name} is up to date: {built:.2?} to build, {:.2?} to load",
            start.elapsed() - built
        );
        Ok(())
    }

    fn snapshot(&self, state: &BuildState) -> Snapshot {
        let problems = state.builds.values().filter_map(|built| built.problem.as_ref());
        let problem = state.manifest_problem.iter().chain(problems).next().cloned();
        let digests: Vec<_> = self
            .host
            .handlers()
            .iter()
            .map(|name| self.host.version(name).map(|v| v.digest))
            .collect();
        let mut revision = DefaultHasher::new();
        (state.reloads, digests, &problem).hash(&mut revision);
        Snapshot { revision: revision.finish(), problem }
    }
}

fn dev_host_builder() -> HostBuilder {
    Host::builder()
        .watch(true)
        .run_builds(false)
        .optimize(false)
        .keep_versions(1)
        .default_record(RecordMode::Errors)
}

fn problem(title: String, error: &anyhow::Error) -> Problem {
    tracing::error!("{error}");
    match error.downcast_ref() {
        Some(Error::Build { output, .. }) if !output.trim().is_empty() => {
            Problem { title, detail: output.clone() }
        }
        _ => Problem { title, detail: error.to_string() },
    }
}
