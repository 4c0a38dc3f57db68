//! The `wrack:http/channels` interface.

use std::sync::Arc;

use wasmtime::component::Linker;

use super::failure::Failure;
use super::{Capability, Provided, Reach, View};
use crate::store::channels::{Draft, Hub, Subscription, check_channel};
use crate::store::database::Fault;
use crate::store::state::Data;

pub(super) const CAPABILITY: Capability = Capability {
    interface: "wrack:http/channels@0.1.0",
    grant: Some(r#"channels = ["*"]"#),
    is_granted: |grants| !grants.channels.is_empty(),
};

const MAX_CHANNELS: usize = 32;
const MAX_STATE: usize = 4096;

pub(super) fn link<T: View>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    interface!(linker, CAPABILITY.interface, {
        "subscribe" => subscribe(channels, state),
        "publish" => publish(channel, event, data),
    })
}

#[allow(clippy::unused_async, reason = "it has the shape of the others")]
async fn subscribe(
    reach: Reach<'_>,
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
    let hub = Arc::clone(granted(reach.provided, &channels)?);
    reach.held.subscription =
        Some(Box::new(Subscription { since: hub.newest(), hub, channels, state }));
    Ok(())
}

async fn publish(
    reach: Reach<'_>,
    channel: String,
    event: Option<String>,
    data: String,
) -> Result<(), Failure> {
    reach.provided.check_effects()?;
    let hub = granted(reach.provided, std::slice::from_ref(&channel))?;
    let draft = Draft { channel, event, data };
    hub.check(&draft).map_err(Failure::Invalid)?;
    Ok(send(hub, reach.provided.data()?, draft).await?)
}

/// With a shared store, a message reaches even this host's subscribers through it, and so all in one order.
pub(crate) async fn send(hub: &Hub, data: &Data, draft: Draft) -> Result<(), Fault> {
    if data.is_shared() {
        return data.publish(draft).await;
    }
    hub.deliver(draft, None);
    // Or a burst would fill the backlog of clients that have had no chance to read.
    tokio::task::yield_now().await;
    Ok(())
}

fn granted<'a>(provided: &'a Provided, channels: &[String]) -> Result<&'a Arc<Hub>, Failure> {
    for channel in channels {
        check_channel(channel).map_err(Failure::Invalid)?;
        let covers = |grant: &String| {
            grant.strip_suffix('*').map_or(grant == channel, |start| channel.starts_with(start))
        };
        if !provided.grants.channels.iter().any(covers) {
            return Err(Failure::Denied(format!(
                "`{channel}` is not among the handler's `channels`"
            )));
        }
    }
    provided.hub.as_deref().ok_or_else(|| Failure::Denied("the handler has no grants".into()))
}
