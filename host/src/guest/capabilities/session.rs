//! The `wrack:http/session` interface.

use tokio::sync::MappedMutexGuard;
use wasmtime::component::Linker;

use super::failure::Failure;
use super::interface::{other, read, write};
use super::request_session::LoadedSession;
use super::{Capability, CapabilityView, RequestScope};
use crate::diagnostics::recording::as_with_serde;
use crate::store::state::Flash;

pub(super) const CAPABILITY: Capability = Capability {
    interface: "wrack:http/session@0.1.0",
    grant: Some("session = true"),
    is_granted: |grants| grants.session,
};

const MAX_FLASH: usize = 4096;

as_with_serde!(Flash: |flash| flash.kind.len() + flash.message.len());

pub(super) fn link<T: CapabilityView>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    interface!(linker, CAPABILITY.interface, {
        "get" => get(key) as read("session.get"),
        "set" => set(key, value) as write("session.set"),
        "renew" => renew() as write("session.renew"),
        "destroy" => destroy() as write("session.destroy"),
        "add-flash" => add_flash(flash) as write("session.add-flash"),
        "take-flashes" => take_flashes() as other("session.take-flashes"),
    })
}

async fn get(scope: RequestScope<'_>, key: String) -> Result<Option<String>, Failure> {
    Ok(load(scope).await?.get(&key).cloned())
}

async fn set(scope: RequestScope<'_>, key: String, value: Option<String>) -> Result<(), Failure> {
    Ok(load(scope).await?.set(key, value)?)
}

async fn renew(scope: RequestScope<'_>) -> Result<(), Failure> {
    load(scope).await?.renew();
    Ok(())
}

async fn destroy(scope: RequestScope<'_>) -> Result<(), Failure> {
    load(scope).await?.destroy();
    Ok(())
}

async fn add_flash(scope: RequestScope<'_>, flash: Flash) -> Result<(), Failure> {
    check_flash(&flash)?;
    load(scope).await?.add_flash(flash);
    Ok(())
}

async fn take_flashes(scope: RequestScope<'_>) -> Result<Vec<Flash>, Failure> {
    let may_write = !scope.granted.is_shadow;
    Ok(load(scope).await?.take_flashes(may_write).await?)
}

async fn load(
    RequestScope { granted, resources }: RequestScope<'_>,
) -> Result<MappedMutexGuard<'_, LoadedSession>, Failure> {
    let session = resources.session.as_ref().ok_or_else(|| {
        Failure::Denied(
            r#"no session middleware covers this request; add [[middleware]] with use = "session". A job or a call from a handler never has one"#
                .into(),
        )
    })?;
    Ok(session.load(granted.data()?, &granted.namespace).await?)
}

pub(super) fn check_flash(flash: &Flash) -> Result<(), Failure> {
    if flash.kind.len() + flash.message.len() > MAX_FLASH {
        return Err(Failure::Invalid("a flash message has at most 4 KiB".into()));
    }
    Ok(())
}
