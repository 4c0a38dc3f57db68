//! The `wrack:http/active-sessions` interface.

use serde::{Deserialize, Serialize};
use wasmtime::component::{ComponentType, Linker, Lower};

use super::failure::Failure;
use super::interface::{read, write};
use super::session::check_flash;
use super::{Capability, CapabilityView, RequestScope};
use crate::diagnostics::recording::as_with_serde;
use crate::store::state::{Flash, Handle, Record, now};

pub(super) const CAPABILITY: Capability = Capability {
    interface: "wrack:http/active-sessions@0.1.0",
    grant: Some("active_sessions = true"),
    is_granted: |grants| grants.active_sessions,
};

/// How many sessions one transaction changes, since every other write waits for it.
const BATCH: usize = 200;

#[derive(Clone, Serialize, Deserialize, ComponentType, Lower)]
#[component(record)]
struct ActiveSession {
    handle: String,
    #[component(name = "last-seen")]
    last_seen: i64,
    values: Vec<(String, String)>,
}

as_with_serde!(ActiveSession: |session| {
    session.values.iter().fold(session.handle.len(), |sum, (key, value)| sum + key.len() + value.len())
});

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    interface!(linker, CAPABILITY.interface, {
        "seen" => seen(within, after) as read("active-sessions.seen"),
        "push-flash" => push_flash(handles, flash) as write("active-sessions.push-flash"),
    })
}

async fn seen(
    scope: RequestScope<'_>,
    within: u64,
    after: Option<String>,
) -> Result<Vec<ActiveSession>, Failure> {
    let since = now().saturating_sub_unsigned(within);
    let after = after.unwrap_or_default();
    let records =
        scope.granted.data()?.sessions_since(&scope.granted.namespace, since, &after).await?;
    let describe = |Record { handle, content, seen, .. }| ActiveSession {
        handle: handle.0,
        last_seen: seen,
        values: content.values.into_iter().collect(),
    };
    Ok(records.into_iter().map(describe).collect())
}

async fn push_flash(
    scope: RequestScope<'_>,
    mut handles: Vec<String>,
    flash: Flash,
) -> Result<u32, Failure> {
    scope.granted.check_effects()?;
    check_flash(&flash)?;
    scope.granted.data()?.check_space_for_sessions()?;
    handles.sort_unstable();
    handles.dedup();
    let mut reached = 0;
    for batch in handles.chunks(BATCH) {
        let mut edit = scope.granted.data()?.edit_sessions(&scope.granted.namespace).await?;
        for handle in batch {
            if let Some(mut record) = edit.take(&Handle(handle.clone())).await? {
                record.content.add_flash(flash.clone());
                edit.put(record).await?;
                reached += 1;
            }
        }
        edit.commit().await?;
    }
    Ok(reached)
}
