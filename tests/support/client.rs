//! An HTTP/1.1 client that sends exactly what it is told to, however wrong that is.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};

use super::PATIENCE;

pub(crate) struct Connection {
    stream: BufReader<TcpStream>,
    sent_head: bool,
}

impl Connection {
    pub(crate) fn new(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self { stream: BufReader::new(stream), sent_head: false }
    }

    pub(crate) fn try_send(&mut self, bytes: impl AsRef<[u8]>) -> bool {
        self.stream.get_mut().write_all(bytes.as_ref()).is_ok()
    }

    pub(crate) fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        assert!(self.try_send(bytes), "the server closed the connection");
        self
    }

    /// Sends a request, with a `host` unless `headers` has one and a length if there is a body.
    pub(crate) fn start(
        &mut self,
        method: &str,
        url: &str,
        headers: &[&str],
        body: impl AsRef<[u8]>,
    ) -> &mut Self {
        let body = body.as_ref();
        let mut lines = vec![format!("{method} {url} HTTP/1.1")];
        lines.extend(headers.iter().map(ToString::to_string));
        if !headers.iter().any(|header| header.starts_with("host:")) {
            lines.push("host: localhost".into());
        }
        if !body.is_empty() {
            lines.push(format!("content-length: {}", body.len()));
        }
        self.sent_head = method == "HEAD";
        self.send([lines.join("\r\n").as_bytes(), b"\r\n\r\n", body].concat())
    }

    /// Reads a reply as far as its body.
    pub(crate) fn head(&mut self) -> Reply {
        let mut head = Vec::new();
        while !head.ends_with(b"\r\n\r\n") {
            let read = self.stream.read_until(b'\n', &mut head).unwrap();
            assert_ne!(read, 0, "the server closed the connection without an answer");
        }
        let mut fields = [httparse::EMPTY_HEADER; 32];
        let mut parsed = httparse::Response::new(&mut fields);
        parsed.parse(&head).unwrap();
        let owned = |h: &httparse::Header<'_>| {
            (h.name.to_lowercase(), String::from_utf8_lossy(h.value).into())
        };
        let headers = parsed.headers.iter().map(owned).collect();
        Reply { status: parsed.code.unwrap(), headers, body: Vec::new() }
    }

    /// Reads up to the end of `text`, and returns all that it read.
    #[track_caller]
    pub(crate) fn await_text(&mut self, text: &str) -> String {
        let mut read = Vec::new();
        while !read.ends_with(text.as_bytes()) {
            let byte = (&mut self.stream).bytes().next().and_then(Result::ok);
            read.push(
                byte.unwrap_or_else(|| {
                    panic!("no {text:?} in {:?}", String::from_utf8_lossy(&read))
                }),
            );
        }
        String::from_utf8(read).unwrap()
    }

    pub(crate) fn reply(&mut self) -> Reply {
        let mut reply = self.head();
        if let (Some(length), false) = (reply.header("content-length"), self.sent_head) {
            reply.body = vec![0; length.parse().unwrap()];
            self.stream.read_exact(&mut reply.body).unwrap();
        }
        if reply.header("transfer-encoding").is_some() && !self.sent_head {
            reply.body = std::iter::from_fn(|| self.chunk()).flatten().collect();
        }
        reply
    }

    fn chunk(&mut self) -> Option<Vec<u8>> {
        let mut line = String::new();
        self.stream.read_line(&mut line).unwrap();
        let size = usize::from_str_radix(line.trim(), 16).unwrap();
        let mut chunk = vec![0; size + 2];
        self.stream.read_exact(&mut chunk).unwrap();
        chunk.truncate(size);
        Some(chunk).filter(|_| size > 0)
    }

    /// Whether the server has sent something, or closed, by now.
    pub(crate) fn has_news(&mut self) -> bool {
        self.stream.get_ref().set_nonblocking(true).unwrap();
        let silent =
            self.stream.fill_buf().is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        self.stream.get_ref().set_nonblocking(false).unwrap();
        !silent
    }

    /// Waits for the server to close the connection, and returns what it sent before that.
    pub(crate) fn rest(&mut self) -> Vec<u8> {
        let mut rest = Vec::new();
        if let Err(error) = self.stream.read_to_end(&mut rest) {
            assert_eq!(error.kind(), ErrorKind::ConnectionReset, "the connection stayed open");
        }
        rest
    }
}

#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) body: Vec<u8>,
}

impl Reply {
    pub(crate) fn all(&self, name: &str) -> Vec<&str> {
        self.headers.iter().filter(|(sent, _)| sent == name).map(|(_, value)| &**value).collect()
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.all(name).first().copied()
    }

    pub(crate) fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }

    #[track_caller]
    pub(crate) fn json(&self) -> serde_json::Value {
        assert_eq!(self.status, 200, "{}", self.text());
        serde_json::from_slice(&self.body).unwrap()
    }

    /// Asserts that the host itself answered `status`, with an id and no detail. Returns the id.
    #[track_caller]
    pub(crate) fn failed_with(&self, status: u16) -> &str {
        assert_eq!(self.status, status, "{}", self.text());
        let id = self.header("x-request-id").expect("a request id");
        let status = http::StatusCode::from_u16(status).unwrap();
        assert_eq!(self.text(), format!("{status}\nrequest id: {id}\n"));
        id
    }
}
