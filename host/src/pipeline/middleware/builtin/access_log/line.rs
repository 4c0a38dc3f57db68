//! One request's line in the access log, written when it is dropped.

use std::cell::RefCell;
use std::io::Write;
use std::sync::Arc;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use http::header::{REFERER, USER_AGENT};
use http::{HeaderValue, Method, Request, Response, Uri, Version};
use serde_json::json;

use crate::http::context::RequestId;
use crate::http::provenance::Provenance;
use crate::pipeline::middleware::login::{IDENTITY, Identity};
use crate::{Body, Context, LogWriter, Peer};

/// nginx's status for a client that left before its answer.
const CLIENT_LEFT: u16 = 499;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Format {
    Common,
    Combined,
    Json,
}

/// What is known about a request so far. Dropping it writes the line, so that a request is logged even
/// if it is cancelled.
pub(super) struct Line {
    writer: LogWriter,
    format: Format,
    with_query: bool,
    start: Instant,
    id: RequestId,
    peer: Option<Peer>,
    method: Method,
    uri: Uri,
    protocol: Version,
    referer: Option<HeaderValue>,
    user_agent: Option<HeaderValue>,
    identity: Option<String>,
    handler: Option<Arc<str>>,
    version: Option<u64>,
    status: u16,
    pub(super) bytes: usize,
}

impl Line {
    pub(super) fn new(
        request: &mut Request<Body>,
        writer: LogWriter,
        format: Format,
        with_query: bool,
    ) -> Self {
        let context = Context::of(request);
        Self {
            writer,
            format,
            with_query,
            start: Instant::now(),
            id: context.id,
            peer: context.peer.clone(),
            identity: if context.has_added_facts() {
                context.get(IDENTITY).map(Into::into)
            } else {
                None
            },
            method: request.method().clone(),
            uri: request.uri().clone(),
            protocol: request.version(),
            referer: request.headers().get(REFERER).cloned(),
            user_agent: request.headers().get(USER_AGENT).cloned(),
            handler: None,
            version: None,
            status: CLIENT_LEFT,
            bytes: 0,
        }
    }

    /// Records the response's status, and the handler and identity that it was made by and for.
    pub(super) fn note(&mut self, response: &Response<Body>) {
        self.status = response.status().as_u16();
        if let Some(Provenance { handler, version, .. }) = response.extensions().get() {
            self.handler = handler.clone();
            self.version = *version;
        }
        if let Some(Identity(name)) = response.extensions().get() {
            self.identity = Some(name.clone());
        }
    }

    /// Cuts the query off a URL, unless queries are logged.
    fn url<'a>(&self, url: &'a [u8]) -> &'a [u8] {
        url.split(|&byte| byte == b'?' && !self.with_query).next().unwrap_or_default()
    }

    fn target(&self) -> &[u8] {
        self.url(self.uri.path_and_query().map_or("", |url| url.as_str()).as_bytes())
    }

    fn client(&self) -> Option<&str> {
        self.peer.as_ref().map(|peer| &*peer.shown)
    }

    fn json(&self, out: &mut Vec<u8>) {
        let json = json!({
            "time": humantime::format_rfc3339_millis(SystemTime::now()).to_string(),
            "client_ip": self.client(),
            "identity": self.identity,
            "method": self.method.as_str(),
            "url": String::from_utf8_lossy(self.target()),
            "protocol": protocol(self.protocol),
            "status": self.status,
            "bytes": self.bytes,
            "referer": self.referer.as_ref().map(|url| String::from_utf8_lossy(self.url(url.as_bytes()))),
            "user_agent": self.user_agent.as_ref().map(|agent| String::from_utf8_lossy(agent.as_bytes())),
            "handler": self.handler.as_deref(),
            "version": self.version,
            "duration_ms": self.start.elapsed().as_micros() as f64 / 1e3,
            "request_id": self.id.as_str(),
        });
        let _ = writeln!(out, "{json}");
    }

    /// Writes the common or combined format. The line is put together by hand, since this is on every
    /// request's path and `write!` costs a microsecond.
    fn text(&self, out: &mut Vec<u8>) {
        let put = |out: &mut Vec<u8>, pieces: &[&str]| {
            for piece in pieces {
                out.extend_from_slice(piece.as_bytes());
            }
        };
        let mut digits = itoa::Buffer::new();

        put(out, &[self.client().unwrap_or("-"), " - "]);
        escape(self.identity.as_deref().map(str::as_bytes), false, out);
        put(out, &[" ["]);
        timestamp(SystemTime::now(), out);
        put(out, &["] \"", self.method.as_str(), " "]);
        escape(Some(self.target()), false, out);
        put(out, &[" ", protocol(self.protocol), "\" ", digits.format(self.status)]);
        put(out, &[" ", digits.format(self.bytes)]);
        if self.format == Format::Combined {
            put(out, &[" \""]);
            escape(self.referer.as_ref().map(|url| self.url(url.as_bytes())), true, out);
            put(out, &["\" \""]);
            escape(self.user_agent.as_ref().map(HeaderValue::as_bytes), true, out);
            put(out, &["\""]);
        }
        let micros = self.start.elapsed().as_micros() as u64;
        put(out, &[" handler=", self.handler.as_deref().unwrap_or("-")]);
        let version = match self.version {
            Some(number) => digits.format(number),
            None => "-",
        };
        put(out, &[" version=", version]);
        put(out, &[" duration_ms=", digits.format(micros / 1000)]);
        // Adding 1000 and dropping the first digit pads the fraction with zeros.
        put(out, &[".", &digits.format(1000 + micros % 1000)[1..]]);
        put(out, &[" request_id=", self.id.as_str(), "\n"]);
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        let mut out = Vec::with_capacity(320);
        if self.format == Format::Json {
            self.json(&mut out)
        } else {
            self.text(&mut out)
        }
        self.writer.push(&out);
    }
}

fn protocol(version: Version) -> &'static str {
    match version {
        Version::HTTP_10 => "HTTP/1.0",
        Version::HTTP_2 => "HTTP/2.0",
        Version::HTTP_3 => "HTTP/3.0",
        _ => "HTTP/1.1",
    }
}

/// Escapes a field as Apache does, so that its text can neither end the field early nor start a new
/// line. An empty or missing field is written as `-`.
fn escape(text: Option<&[u8]>, is_quoted: bool, out: &mut Vec<u8>) {
    for &byte in text.filter(|text| !text.is_empty()).unwrap_or(b"-") {
        match byte {
            b'"' | b'\\' => out.extend([b'\\', byte]),
            _ if byte.is_ascii_graphic() || (byte == b' ' && is_quoted) => out.push(byte),
            _ => _ = write!(out, "\\x{byte:02x}"),
        }
    }
}

/// Writes a time as `31/Jan/2026:12:00:00 +0000`. Each thread formats it only once a second.
fn timestamp(time: SystemTime, out: &mut Vec<u8>) {
    thread_local! {
        static LAST: RefCell<(u64, String)> = const { RefCell::new((u64::MAX, String::new())) };
    }
    let second = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    LAST.with_borrow_mut(|(known, text)| {
        if *known != second {
            *known = second;
            // "Sat, 31 Jan 2026 12:00:00 GMT"
            let date = httpdate::fmt_http_date(time.max(UNIX_EPOCH));
            *text = format!(
                "{}/{}/{}:{} +0000",
                &date[5..7],
                &date[8..11],
                &date[12..16],
                &date[17..25]
            );
        }
        out.extend_from_slice(text.as_bytes());
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_written_as_the_common_log_format_has_it() {
        let mut out = Vec::new();
        timestamp(humantime::parse_rfc3339("2026-01-03T04:05:06Z").unwrap(), &mut out);
        assert_eq!(out, b"03/Jan/2026:04:05:06 +0000");
    }
}
