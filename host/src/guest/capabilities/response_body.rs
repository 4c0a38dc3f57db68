//! The `wrack:http/response-body` interface.

use std::mem;

use bytes::Bytes;
use http_body::Frame;
use tokio::sync::oneshot;
use wasmtime::component::Linker;
use wasmtime::{StoreContextMut, bail, format_err};

use super::{Capability, View};
use crate::Body;
use crate::http::pipe;

pub(crate) const CAPABILITY: Capability =
    Capability { interface: "wrack:http/response-body@0.1.0", grant: None, is_granted: |_| true };

/// The largest piece that waits in the host, however much the guest writes at once.
const PIECE: usize = 64 << 10;

type Headers = Vec<(String, Vec<u8>)>;

/// The start of a response as a guest gave it, which has yet to be checked.
pub(crate) struct Head {
    pub(crate) status: u16,
    pub(crate) headers: Headers,
    pub(crate) body: Body,
}

/// Takes a guest's [`Head`], or its reason for having none.
pub(crate) type HeadSender = oneshot::Sender<Result<Head, String>>;

pub(crate) enum Writing {
    NotStarted(HeadSender),
    Started(pipe::Writer),
    Finished,
}

impl Writing {
    fn start(&mut self, status: u16, headers: Headers) -> wasmtime::Result<()> {
        let (writer, body) = pipe::new(None);
        let Self::NotStarted(sender) = mem::replace(self, Self::Started(writer)) else {
            bail!("it started its response twice");
        };
        let _ = sender.send(Ok(Head { status, headers, body }));
        Ok(())
    }

    async fn write(&mut self, mut bytes: Bytes) -> wasmtime::Result<()> {
        let Self::Started(writer) = self else { bail!("it wrote to a response that is not open") };
        while !bytes.is_empty() {
            writer.send(Frame::data(bytes.split_to(PIECE.min(bytes.len())))).await;
        }
        Ok(())
    }

    async fn finish(&mut self) -> wasmtime::Result<()> {
        let Self::Started(writer) = mem::replace(self, Self::Finished) else {
            bail!("it finished a response that is not open");
        };
        writer.finish().await;
        Ok(())
    }
}

pub(super) fn link<T: View>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    fn writing<T: View>(state: &mut T) -> wasmtime::Result<&mut Writing> {
        let streams = state.reach().held.streams.as_deref_mut();
        streams
            .map(|(_, writing)| writing)
            .ok_or_else(|| format_err!("it has no request to answer"))
    }
    let mut interface = linker.instance(CAPABILITY.interface)?;
    interface.func_wrap("start", |mut store: StoreContextMut<'_, T>, (status, headers)| {
        writing(store.data_mut())?.start(status, headers)
    })?;
    interface.func_wrap_async("write", |mut store, (bytes,): (Vec<u8>,)| {
        Box::new(async move { writing(store.data_mut())?.write(bytes.into()).await })
    })?;
    interface.func_wrap_async("finish", |mut store, ()| {
        Box::new(async move { writing(store.data_mut())?.finish().await })
    })
}
