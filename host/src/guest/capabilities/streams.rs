//! How far a streaming guest has got in reading its request and in writing its response.

use std::mem;

use bytes::Bytes;
use http_body::Frame;
use http_body_util::BodyExt;
use tokio::sync::oneshot;
use wasmtime::{bail, ensure};

use super::StreamingRequestBody;
use crate::Body;
use crate::http::pipe;

/// The largest frame that the host queues. A larger write by the guest is split into frames of this
/// size.
const PIECE: usize = 64 << 10;

/// Reads a request's body in pieces no larger than the guest asks for.
pub(crate) struct RequestReader {
    feed: StreamingRequestBody,
    /// The rest of a piece that was larger than the guest asked for.
    rest: Bytes,
}

impl RequestReader {
    pub(crate) fn new(feed: StreamingRequestBody) -> Self {
        Self { feed, rest: Bytes::new() }
    }

    pub(super) async fn read(&mut self, limit: usize) -> wasmtime::Result<Bytes> {
        ensure!(limit > 0, "it asked to read no bytes");
        while self.rest.is_empty() {
            let Some(frame) = self.feed.frame().await else { break };
            self.rest = frame?.into_data().unwrap_or_default();
        }
        Ok(self.rest.split_to(limit.min(self.rest.len())))
    }
}

type Headers = Vec<(String, Vec<u8>)>;

/// The start of a response as a guest gave it, which has yet to be checked.
pub(crate) struct Head {
    pub(crate) status: u16,
    pub(crate) headers: Headers,
    pub(crate) body: Body,
}

/// Delivers a guest's [`Head`] to the host, or the error that the guest answered with instead.
pub(crate) type HeadSender = oneshot::Sender<Result<Head, String>>;

/// The state of a response that a guest writes through `wrack:http/response-body`.
pub(crate) enum ResponseWriter {
    NotStarted(HeadSender),
    Started(pipe::Writer),
    Finished,
}

impl ResponseWriter {
    pub(super) fn start(&mut self, status: u16, headers: Headers) -> wasmtime::Result<()> {
        let (writer, body) = pipe::new(None);
        let Self::NotStarted(sender) = mem::replace(self, Self::Started(writer)) else {
            bail!("it started its response twice");
        };
        let _ = sender.send(Ok(Head { status, headers, body }));
        Ok(())
    }

    pub(super) async fn write(&mut self, mut bytes: Bytes) -> wasmtime::Result<()> {
        let Self::Started(writer) = self else { bail!("it wrote to a response that is not open") };
        while !bytes.is_empty() {
            writer.send(Frame::data(bytes.split_to(PIECE.min(bytes.len())))).await;
        }
        Ok(())
    }

    pub(super) async fn finish(&mut self) -> wasmtime::Result<()> {
        let Self::Started(writer) = mem::replace(self, Self::Finished) else {
            bail!("it finished a response that is not open");
        };
        writer.finish().await;
        Ok(())
    }
}
