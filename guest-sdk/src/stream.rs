//! Bodies in pieces, for those that are too large to hold or too slow to wait for.

use std::io::{self, BufRead, Read, Write};

use crate::host::wire::response_body;
use crate::{IntoResponse, Request, Response};

const PIECE: usize = 64 << 10;

impl Request {
    /// Reads the body, without holding all of it.
    ///
    /// That takes `wrack_sdk::handler!(app, streaming)`. Otherwise the body has arrived whole, and
    /// this reads from there. What it has read is gone from [`body`](Self::body) and from the params.
    pub fn reader(&self) -> Reader<'_> {
        match self.unread_body() {
            Some(more) => Reader { piece: Vec::new().into(), at: 0, more: Some(more) },
            None => Reader { piece: self.body().into(), at: 0, more: None },
        }
    }

    /// Starts the response with the status, headers and any body of `start`, and writes the rest.
    ///
    /// ```
    /// use std::io::Write;
    /// use wrack_sdk::prelude::*;
    ///
    /// fn squares(r: &Request) -> Result<Response> {
    ///     let mut out = r.writer("n,square\n".with_header("content-type", "text/csv"));
    ///     for n in 1..=3 {
    ///         writeln!(out, "{n},{}", n * n)?;
    ///     }
    ///     Ok(out.finish())
    /// }
    ///
    /// let reply = wrack_sdk::test::Client::new(squares).get("/").send();
    /// assert_eq!(reply.text(), "n,square\n1,1\n2,4\n3,9\n");
    /// ```
    pub fn writer(&self, start: impl IntoResponse) -> Writer {
        Writer { unsent: start.into_response(self), has_started: false }
    }
}

/// What [`Request::reader`] returns. If the body breaks off or is over its limit, the host stops the
/// handler, so the end of this is always the true end.
#[derive(Debug)]
pub struct Reader<'r> {
    piece: std::borrow::Cow<'r, [u8]>,
    at: usize,
    more: Option<fn(u32) -> Vec<u8>>,
}

impl BufRead for Reader<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if let Some(more) = self.more
            && self.at == self.piece.len()
        {
            self.piece = more(PIECE as u32).into();
            self.at = 0;
        }
        Ok(&self.piece[self.at..])
    }

    fn consume(&mut self, bytes: usize) {
        self.at = self.piece.len().min(self.at + bytes);
    }
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.fill_buf()?.read(buffer)?;
        self.consume(bytes);
        Ok(bytes)
    }
}

/// What [`Request::writer`] returns. It sends on `flush`, and whenever 64 KiB have gathered, and
/// waits while the client is behind.
///
/// If it is dropped unfinished after it has sent anything, the response is broken off. Before that,
/// the handler can still answer in any other way, as with an error.
#[derive(Debug)]
#[must_use = "call `finish`"]
pub struct Writer {
    unsent: Response,
    has_started: bool,
}

impl Writer {
    /// Ends the response. Return what this gives from the handler.
    pub fn finish(mut self) -> Response {
        if self.has_started {
            self.send();
            response_body::finish();
        }
        self.unsent
    }

    /// A native test gets all of the response at the end.
    fn send(&mut self) {
        if cfg!(not(target_family = "wasm")) {
            return;
        }
        if !self.has_started {
            self.has_started = true;
            let headers = crate::export::headers(self.unsent.headers());
            response_body::start(self.unsent.status().as_u16(), &headers);
        }
        response_body::write(self.unsent.body());
        self.unsent.body_mut().clear();
    }
}

impl Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let taken = &bytes[..bytes.len().min(PIECE)];
        self.unsent.body_mut().extend_from_slice(taken);
        if self.unsent.body().len() >= PIECE {
            self.send();
        }
        Ok(taken.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.send();
        Ok(())
    }
}
