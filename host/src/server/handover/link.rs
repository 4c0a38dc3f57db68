//! The connection between a process and the one that replaces it. It carries short messages, each a line,
//! and the first comes with file descriptors.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{BorrowedFd, OwnedFd};

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::UnixStream;

const MAX_DESCRIPTORS: usize = 16;
const MAX_LINE: usize = 64 << 10;
const CONTROL_BYTES: usize = rustix::cmsg_space!(ScmRights(MAX_DESCRIPTORS));

#[derive(Debug)]
pub(super) struct Link(pub(super) UnixStream);

impl Link {
    pub(super) async fn send(&mut self, line: &str) -> io::Result<()> {
        self.0.write_all(format!("{line}\n").as_bytes()).await
    }

    pub(super) async fn receive(&mut self) -> io::Result<String> {
        let mut line = Vec::new();
        while line.len() < MAX_LINE {
            match self.0.read_u8().await? {
                b'\n' => return String::from_utf8(line).map_err(io::Error::other),
                byte => line.push(byte),
            }
        }
        Err(io::Error::other("the message is too long"))
    }

    pub(super) async fn expect(&mut self, line: &str) -> io::Result<()> {
        if self.receive().await? == line {
            Ok(())
        } else {
            Err(io::Error::other("it said something unexpected"))
        }
    }

    /// Sends the descriptors, attached to one byte.
    pub(super) async fn send_descriptors(&self, descriptors: &[BorrowedFd<'_>]) -> io::Result<()> {
        let sending = self.0.async_io(Interest::WRITABLE, || {
            let mut space = [MaybeUninit::uninit(); CONTROL_BYTES];
            let mut control = SendAncillaryBuffer::new(&mut space);
            if !control.push(SendAncillaryMessage::ScmRights(descriptors)) {
                return Err(io::Error::other("there are too many sockets"));
            }
            Ok(sendmsg(&self.0, &[IoSlice::new(b"\n")], &mut control, SendFlags::NOSIGNAL)?)
        });
        sending.await.map(drop)
    }

    pub(super) async fn receive_descriptors(&self) -> io::Result<Vec<OwnedFd>> {
        let receiving = self.0.async_io(Interest::READABLE, || {
            let mut space = [MaybeUninit::uninit(); CONTROL_BYTES];
            let mut control = RecvAncillaryBuffer::new(&mut space);
            recvmsg(
                &self.0,
                &mut [IoSliceMut::new(&mut [0])],
                &mut control,
                RecvFlags::CMSG_CLOEXEC,
            )?;
            let mut descriptors = Vec::new();
            for message in control.drain() {
                if let RecvAncillaryMessage::ScmRights(received) = message {
                    descriptors.extend(received);
                }
            }
            Ok(descriptors)
        });
        receiving.await
    }
}
