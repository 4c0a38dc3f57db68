//! Streams request and response bodies that are too large to hold in memory or too slow to wait for.

use std::io::{self, BufRead, Read, Write};

use crate::host::wire::response_body;
use crate::{IntoResponse, Request, Response};

pub(crate) const PIECE: usize = 64 << 10;

impl Request {
    /// Returns a reader of the body, so that the handler need not hold all of it in memory.
    ///
    /// Streaming needs `wrack_sdk::handler!(app, streaming)`. Without that, the body has already arrived,
    /// and the reader reads it from memory. Bytes that have been streamed are no longer available to
    /// [`body`](Self::body) or to the params.
    pub fn reader(&self) -> Reader<'_> {
        match self.unread_body() {
            Some(more) => Reader { piece: Vec::new().into(), at: 0, more: Some(more) },
            None => Reader { piece: self.body().into(), at: 0, more: None },
        }
    }

    /// Starts a streamed response with the status, headers and any body of `start`, and returns a writer
    /// for the rest of the body.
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

/// Reads a request's body; see [`Request::reader`]. If the body is cut short or is over its limit, the host
/// stops the handler, so end of file always means that the body is complete.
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

/// Writes a response's body; see [`Request::writer`]. It sends on `flush` and whenever 64 KiB are buffered,
/// and blocks while the client is not keeping up.
///
/// If the writer is dropped unfinished after it has sent anything, the response is aborted. Until it first
/// sends, the handler can still return any other response, such as an error.
#[derive(Debug)]
#[must_use = "call `finish`"]
pub struct Writer {
    unsent: Response,
    has_started: bool,
}

impl Writer {
    /// Ends the response. The handler must return the result.
    pub fn finish(mut self) -> Response {
        if self.has_started {
            self.send();
            response_body::finish();
        }
        self.unsent
    }

    /// Sends what is buffered. In a native test it does nothing, and `finish` returns the whole response.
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
