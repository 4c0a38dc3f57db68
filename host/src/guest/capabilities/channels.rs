//! The `wrack:http/channels` interface.

use std::sync::Arc;

use wasmtime::component::Linker;

use super::failure::Failure;
use super::interface::{other, write};
use super::{Capability, CapabilityView, GrantedResources, Grants, RequestScope};
use crate::store::channels::{DraftMessage, Hub, Subscription, check_channel};
use crate::store::database::Fault;
use crate::store::state::StateDatabase;

pub(super) const CAPABILITY: Capability = Capability {
    interface: "wrack:http/channels@0.1.0",
    grant: Some(r#"channels = ["*"]"#),
    is_granted: |grants| !grants.channels.is_empty(),
};

const MAX_CHANNELS: usize = 32;
const MAX_STATE: usize = 4096;

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    interface!(linker, CAPABILITY.interface, {
        "subscribe" => subscribe(channels, state) as other("channels.subscribe"),
        "publish" => publish(channel, event, data) as write("channels.publish"),
    })
}

#[allow(clippy::unused_async, reason = "it has the shape of the others")]
async fn subscribe(
    scope: RequestScope<'_>,
    mut channels: Vec<String>,
    state: String,
) -> Result<(), Failure> {
    if channels.len() > MAX_CHANNELS || state.len() > MAX_STATE {
        return Err(Failure::Invalid(
            "a subscription has at most 32 channels, and 4 KiB of state".into(),
        ));
    }
    channels.sort_unstable();
    channels.dedup();
    let hub = Arc::clone(granted_hub(scope.granted, &channels)?);
    let handler = Arc::clone(&scope.granted.handler);
    scope.resources.subscription =
        Some(Box::new(Subscription { since: hub.newest(), hub, handler, channels, state }));
    Ok(())
}

async fn publish(
    scope: RequestScope<'_>,
    channel: String,
    event: Option<String>,
    data: String,
) -> Result<(), Failure> {
    scope.granted.check_effects()?;
    let hub = granted_hub(scope.granted, std::slice::from_ref(&channel))?;
    let draft = DraftMessage { channel, event, data };
    hub.check(&draft).map_err(Failure::Invalid)?;
    Ok(send(hub, scope.granted.data()?, draft).await?)
}

/// Publishes a message. With a shared state database, even this host's subscribers get the message
/// through the database, so that all subscribers see messages in the same order.
pub(crate) async fn send(
    hub: &Hub,
    data: &StateDatabase,
    draft: DraftMessage,
) -> Result<(), Fault> {
    if data.is_shared() {
        return data.publish(hub.qualify(draft)).await;
    }
    hub.deliver(draft, None);
    // Without this yield, a burst would fill the backlog of clients that have had no chance to read.
    tokio::task::yield_now().await;
    Ok(())
}

fn granted_hub<'a>(
    granted: &'a GrantedResources,
    channels: &[String],
) -> Result<&'a Arc<Hub>, Failure> {
    for channel in channels {
        check_channel(channel).map_err(Failure::Invalid)?;
        if !is_granted(&granted.grants, channel) {
            return Err(Failure::Denied(format!(
                "`{channel}` is not among the handler's `channels`"
            )));
        }
    }
    granted.hub.as_deref().ok_or_else(|| Failure::Denied("the handler has no grants".into()))
}

pub(super) fn is_granted(grants: &Grants, channel: &str) -> bool {
    grants.channels.iter().any(|grant| {
        grant.strip_suffix('*').map_or(grant == channel, |start| channel.starts_with(start))
    })
}
