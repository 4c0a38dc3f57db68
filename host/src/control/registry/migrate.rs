//! Applies the migrations of the host's own databases, at a start or a reload.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio_util::sync::CancellationToken;

use super::{Plan, Registry};
use crate::Error;
use crate::control::schema_change::{SchemaChange, list};
use crate::deployment::Hold;
use crate::store::state::Deployable;

impl Registry {
    /// Applies the migrations of a plan that has passed its checks. If the live versions cannot run on the
    /// new schema, it first holds their requests, and returns the holds to keep until the switch.
    pub(super) async fn migrate(
        &self,
        plan: &Plan,
        change: &mut SchemaChange,
        abandoned: &CancellationToken,
    ) -> Result<Vec<Hold>, Error> {
        if !plan.is_reload {
            return self.migrate_at_start(plan, change, abandoned).await.map(|()| Vec::new());
        }
        let configuration = self.configuration.load_full();
        let slots: Vec<_> = configuration.names.lock().slots().cloned().collect();
        let logs: Vec<_> =
            slots.iter().filter_map(|slot| slot.serving.load().statements()).collect();
        change.guard(&configuration.schemas, &logs).await?;
        let broken = change.apply_if_harmless(abandoned).await?;
        if broken.is_empty() {
            return Ok(Vec::new());
        }

        let broken = list(&broken);
        tracing::warn!(
            "the migrations break statements of the live versions, so requests wait for the switch, and \
             there will be no way back: {broken}"
        );
        let uses_sql =
            slots.iter().filter(|slot| !slot.serving.load().settings.grants().databases.is_empty());
        let holds = uses_sql.clone().map(|slot| slot.barrier.hold()).collect();
        let patience = uses_sql.clone().map(|slot| slot.timeout()).max().unwrap_or(Duration::ZERO);
        let barriers: Vec<_> = uses_sql.map(|slot| Arc::clone(&slot.barrier)).collect();
        join_all(barriers.iter().map(|barrier| barrier.emptied(patience))).await;
        change.apply_regardless(abandoned).await.map(|()| holds)
    }

    /// At a start there is nothing to guard, unless stored versions will go on serving: in the process that
    /// this one replaces, or in place of a source that was refused.
    async fn migrate_at_start(
        &self,
        plan: &Plan,
        change: &mut SchemaChange,
        abandoned: &CancellationToken,
    ) -> Result<(), Error> {
        if !plan.has_predecessor && !plan.has_fallen_back {
            for name in change.databases() {
                plan.schemas[&name].start().await?;
            }
            return Ok(());
        }
        let histories = self.repository.store.histories(Deployable::Handler).await?;
        let live = histories.iter().filter_map(|(name, history)| Some((name, history.live()?)));
        let logs: Vec<_> = live
            .map(|(name, version)| self.repository.statements.of(name, &version.digest))
            .collect();
        change.guard(&plan.schemas, &logs).await?;
        let broken = change.apply_if_harmless(abandoned).await?;
        if broken.is_empty() {
            return Ok(());
        }
        let problem = format!(
            "the migrations {} would break the versions that are serving: {}",
            change.pending().join(", "),
            list(&broken)
        );
        if plan.has_predecessor {
            return Err(Error::Handover { problem: format!("{problem}; reload that host first") });
        }
        tracing::error!(
            "{problem}. They are not applied until every handler's new version is accepted"
        );
        Ok(())
    }
}
