//! One version of an app, ready to answer.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::request::Parts;
use http::{Response, StatusCode};

use super::blueprint::Blueprint;
use super::home::AppHome;
use super::settings::Ceiling;
use super::workspace::Tree;
use crate::control::names::Names;
use crate::control::schema_change::Schemas;
use crate::deployment::{
    CLIENT_GIVE_UP_THRESHOLD, Callees, ReplayTarget, Role, ServingState, Stats,
};
use crate::guest::capabilities::HostResources;
use crate::guest::sandbox::Compiled;
use crate::http::provenance::Provenance;
use crate::pipeline::middleware::Stack;
use crate::pipeline::routing::Target;
use crate::store::database::Schema;
use crate::store::state::StatementLog;
use crate::supply::bundle::index::Index;
use crate::{Body, Context, Error, Refusal, Version};

/// A bundle that is unpacked and compiled.
pub(super) struct Release {
    pub(super) digest: String,
    pub(super) index: Arc<Index>,
    pub(super) tree: Arc<Tree>,
    /// The code of its handlers, by the digests of their components.
    pub(super) code: BTreeMap<String, Compiled>,
}

/// A version with its middleware, routes and handlers started. A request keeps the one that it began on.
pub(super) struct RunningApp {
    pub(super) number: u64,
    pub(super) role: Role,
    pub(super) release: Arc<Release>,
    pub(super) ceiling: Arc<Ceiling>,
    pub(super) blueprint: Blueprint,
    pub(super) resources: HostResources,
    pub(super) schemas: Schemas,
    /// By their names within the app.
    pub(super) handlers: BTreeMap<String, Arc<ServingState>>,
    pub(super) stats: Arc<Stats>,
    stack: Stack,
    /// Its handlers call those of the same version, and only this keeps them.
    _callees: Arc<Callees>,
}

/// The parts that a [`RunningApp`] is started from.
pub(super) struct Start<'a> {
    pub(super) version: &'a Version,
    pub(super) role: Role,
    pub(super) release: Arc<Release>,
    pub(super) ceiling: Arc<Ceiling>,
    pub(super) blueprint: Blueprint,
    pub(super) stats: Arc<Stats>,
}

pub(super) fn refused(handler: &str, reason: Refusal) -> Error {
    Error::Refused { handler: handler.into(), origin: "its component".into(), reason }
}

impl RunningApp {
    /// Starts a trial instance of each handler. It runs no health check, and touches no database.
    pub(super) async fn start(home: &AppHome, start: Start<'_>) -> Result<Self, Error> {
        let Start { version, role, release, ceiling, blueprint, stats } = start;
        let description = &blueprint.description;
        let mut resources = ceiling.resources.clone();
        let mut schemas = Schemas::new();
        for (name, database) in &description.databases {
            let pool = home.pool(database)?;
            resources.databases.insert(name.clone(), Arc::clone(&pool));
            schemas.insert(name.clone(), Schema { pool, database: database.clone() });
        }
        resources.share_among(
            description.handlers.iter().map(|(name, handler)| (name, &handler.grants)),
        );

        let mut names = Names::default();
        names.routes.clone_from(&blueprint.routes);
        let mut handlers = BTreeMap::new();
        for (name, handler) in &description.handlers {
            let (lasting, settings) = home.handler(name, handler, &resources);
            let digest = &release.index.handlers[name].sha256;
            let statements = home.services.repository.statements.of(&lasting.name, digest);
            let version = Version { digest: digest.clone(), ..version.clone() };
            let starting = ServingState::of_app(
                settings,
                version,
                role,
                release.code[digest].clone(),
                statements,
            );
            let serving = Arc::new(starting.await.map_err(|reason| refused(name, reason))?);
            names
                .targets
                .insert(name.clone(), Target::Handler(lasting.for_version(Arc::clone(&serving))));
            handlers.insert(name.clone(), serving);
        }

        let graph =
            handlers.iter().map(|(name, handler)| (&**name, &handler.settings.grants().calls));
        let callees = Callees::new(&graph.collect(), |name| names.slot(name).cloned());
        for handler in handlers.values() {
            handler.settings.link_to(&callees);
        }

        // The live version has logged the requests that a shadow gets copies of, and has not found them cached.
        let is_wanted =
            |name: &str| role != Role::Shadow || !["access-log", "cache"].contains(&name);
        let stack = blueprint.start_middleware(home, is_wanted, false)?;
        stack.router.replace(names.table()?);
        Ok(Self {
            number: version.number,
            role,
            release,
            ceiling,
            blueprint,
            resources,
            schemas,
            handlers,
            stats,
            stack,
            _callees: callees,
        })
    }

    /// The handlers that have a health check, and whether each may use one of these databases.
    pub(super) fn health_checks(&self, databases: &BTreeSet<String>) -> Vec<(&String, bool)> {
        let checked =
            self.handlers.iter().filter(|(_, handler)| handler.settings.has_health_check());
        checked
            .map(|(name, handler)| (name, handler.settings.grants().may_reach_any(databases)))
            .collect()
    }

    /// Runs the health checks of the handlers that may use one of `databases`, or else of all the others.
    pub(super) async fn check_health(
        &self,
        databases: &BTreeSet<String>,
        of_users: bool,
    ) -> Result<(), Error> {
        for (name, is_user) in self.health_checks(databases) {
            if is_user == of_users {
                self.handlers[name].check_health().await.map_err(|reason| refused(name, reason))?;
            }
        }
        Ok(())
    }

    pub(super) fn statements(&self) -> Vec<Arc<StatementLog>> {
        self.handlers.values().filter_map(|handler| handler.statements()).collect()
    }

    pub(super) fn replay_target(&self) -> ReplayTarget {
        let router = Arc::clone(&self.stack.router);
        ReplayTarget {
            handlers: self
                .handlers
                .values()
                .filter_map(|handler| handler.live_replayer())
                .collect(),
            reroute: Some(Box::new(move |call| router.reroute(call).unwrap_or_default())),
        }
    }

    /// The longest that a request to any of its handlers may take.
    pub(super) fn timeout(&self) -> Duration {
        let handlers = self.blueprint.description.handlers.iter();
        handlers.map(|(_, handler)| handler.policy.timeout).max().unwrap_or_default()
    }

    /// Answers a request, and counts it.
    pub(super) async fn answer(
        &self,
        head: &mut Parts,
        body: Body,
        context: &Context,
        mut provenance: Option<&mut Provenance>,
    ) -> Response<Body> {
        let _in_flight = self.stats.begin();
        let mut counted = Counted { stats: &self.stats, start: Instant::now(), status: None };
        if let Some(provenance) = &mut provenance {
            provenance.version = Some(self.number);
        }
        let response = self.stack.answer_in_app(head, body, context, provenance).await;
        counted.status = Some(response.status());
        response
    }

    /// Answers a shadow's copy of a request, which the shadow counts itself.
    pub(super) async fn answer_copy(
        &self,
        head: &mut Parts,
        body: Body,
        context: &Context,
    ) -> Response<Body> {
        self.stack.answer_in_app(head, body, context, None).await
    }
}

/// Counts a request when it ends, as an error if its client has waited and then left.
struct Counted<'a> {
    stats: &'a Stats,
    start: Instant,
    status: Option<StatusCode>,
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        let latency = self.start.elapsed();
        let given_up = (latency >= CLIENT_GIVE_UP_THRESHOLD).then_some(StatusCode::GATEWAY_TIMEOUT);
        if let Some(status) = self.status.or(given_up) {
            self.stats.record(latency, status);
        }
    }
}
