//! The `wrack:http/session` interface.

use tokio::sync::MappedMutexGuard;
use wasmtime::component::Linker;

use super::failure::Failure;
use super::visit::Loaded;
use super::{Capability, Reach, View};
use crate::store::state::Flash;

pub(super) const CAPABILITY: Capability = Capability {
    interface: "wrack:http/session@0.1.0",
    grant: Some("session = true"),
    is_granted: |grants| grants.session,
};

const MAX_FLASH: usize = 4096;

pub(super) fn link<T: View>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    interface!(linker, CAPABILITY.interface, {
        "get" => get(key),
        "set" => set(key, value),
        "renew" => renew(),
        "destroy" => destroy(),
        "add-flash" => add_flash(flash),
        "take-flashes" => take_flashes(),
    })
}

async fn get(reach: Reach<'_>, key: String) -> Result<Option<String>, Failure> {
    Ok(load(reach).await?.get(&key).cloned())
}

async fn set(reach: Reach<'_>, key: String, value: Option<String>) -> Result<(), Failure> {
    Ok(load(reach).await?.set(key, value)?)
}

async fn renew(reach: Reach<'_>) -> Result<(), Failure> {
    load(reach).await.map(|mut session| session.renew())
}

async fn destroy(reach: Reach<'_>) -> Result<(), Failure> {
    load(reach).await.map(|mut session| session.destroy())
}

async fn add_flash(reach: Reach<'_>, flash: Flash) -> Result<(), Failure> {
    check_flash(&flash)?;
    load(reach).await.map(|mut session| session.add_flash(flash))
}

async fn take_flashes(reach: Reach<'_>) -> Result<Vec<Flash>, Failure> {
    let may_write = !reach.provided.is_shadow;
    Ok(load(reach).await?.take_flashes(may_write).await?)
}

async fn load(
    Reach { provided, held }: Reach<'_>,
) -> Result<MappedMutexGuard<'_, Loaded>, Failure> {
    let visit = held.visit.as_ref().ok_or_else(|| {
        Failure::Denied(
            r#"no session middleware covers this request; add [[middleware]] with use = "session""#
                .into(),
        )
    })?;
    Ok(visit.load(provided.data()?).await?)
}

pub(super) fn check_flash(flash: &Flash) -> Result<(), Failure> {
    match flash.kind.len() + flash.message.len() {
        ..=MAX_FLASH => Ok(()),
        _ => Err(Failure::Invalid("a flash message has at most 4 KiB".into())),
    }
}
