//! The `wrack:http/request-body` interface.

use bytes::Bytes;
use http_body_util::BodyExt;
use wasmtime::component::Linker;
use wasmtime::{StoreContextMut, ensure, format_err};

use super::{Capability, Feed, View};

pub(crate) const CAPABILITY: Capability =
    Capability { interface: "wrack:http/request-body@0.1.0", grant: None, is_granted: |_| true };

pub(crate) struct Reading {
    feed: Feed,
    /// The rest of a piece that was larger than the guest asked for.
    rest: Bytes,
}

impl Reading {
    pub(crate) fn new(feed: Feed) -> Self {
        Self { feed, rest: Bytes::new() }
    }

    async fn read(&mut self, limit: usize) -> wasmtime::Result<Bytes> {
        ensure!(limit > 0, "it asked to read no bytes");
        while self.rest.is_empty() {
            let Some(frame) = self.feed.frame().await else { break };
            self.rest = frame?.into_data().unwrap_or_default();
        }
        Ok(self.rest.split_to(limit.min(self.rest.len())))
    }
}

pub(super) fn link<T: View>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    linker.instance(CAPABILITY.interface)?.func_wrap_async(
        "read",
        |mut store: StoreContextMut<'_, T>, (limit,): (u32,)| {
            Box::new(async move {
                let streams = store.data_mut().reach().held.streams.as_deref_mut();
                let (reading, _) =
                    streams.ok_or_else(|| format_err!("it has no request to read"))?;
                Ok((Vec::from(reading.read(limit as usize).await?),))
            })
        },
    )
}
