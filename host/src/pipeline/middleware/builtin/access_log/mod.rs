//! The `access-log` middleware, which writes a line for each request.

mod line;

use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll, ready};

use bytes::Bytes;
use http::{Method, Request, Response};
use http_body::{Body as HttpBody, Frame, SizeHint};

use self::line::{Format, Line};
use crate::limits::storage::Storage;
use crate::pipeline::middleware::entry::{Setup, Step};
use crate::{Body, BoxError, LogSettings, LogWriter, Next, Rotation};

middleware! {
    /// Writes a line for each request, with its handler, version, duration and id.
    ///
    /// The line is written when the response ends. A client that left before that is logged as 499.
    AccessLog = "access-log" {
        /// `common`, `combined`, which is the default, or `json`.
        format [into]: String = "combined".into(),
        /// The file to write to, in place of stdout. Its folder is created.
        file [into]: PathBuf = PathBuf::new(),
        /// When to start a new file. The default is never.
        rotate: Rotation as Rotation = LogSettings::default().rotate,
        /// How many old files to keep. The default is 7.
        keep: usize as Count = LogSettings::default().keep,
        /// Whether URLs are logged with their queries, as by default. Turn it off if those hold secrets.
        query: bool as Flag = true,
    }
}

impl AccessLog {
    fn start(&self, setup: &Setup<'_>) -> Result<Logger, String> {
        let format = match &*self.format {
            "common" => Format::Common,
            "combined" => Format::Combined,
            "json" => Format::Json,
            other => return Err(format!("`format` is common, combined or json, not `{other}`")),
        };
        let file = setup.file_to_write(&self.file)?;
        let is_file = !self.file.as_os_str().is_empty();
        let writer = if !is_file || setup.is_dry_run {
            LogWriter::stdout()
        } else {
            LogWriter::file(file, self.rotate, self.keep).map_err(|error| error.to_string())?
        };
        let storage = setup.app.filter(|_| is_file).map(|app| Arc::clone(&app.storage));
        Ok(Logger { writer, format, query: self.query, storage })
    }
}

struct Logger {
    writer: LogWriter,
    format: Format,
    query: bool,
    /// The ceiling of the app whose file it writes. Nothing is logged while that is used up.
    storage: Option<Arc<Storage>>,
}

impl Step for Logger {
    async fn answer(&self, mut request: Request<Body>, next: &Next) -> Response<Body> {
        if self.storage.as_ref().is_some_and(|storage| storage.room() == Some(0)) {
            return next.run(request).await;
        }
        let is_head = request.method() == Method::HEAD;
        let mut line = Line::new(&mut request, self.writer.clone(), self.format, self.query);
        let response = next.run(request).await;
        line.note(&response);
        if is_head {
            return response;
        }
        match response.body().whole() {
            Some(body) => {
                line.bytes = body.len();
                response
            }
            None => response.map(|body| Body::new(Counted { body, line })),
        }
    }
}

/// A streamed body, which holds its line back until it has been sent or abandoned.
struct Counted {
    body: Body,
    line: Line,
}

impl HttpBody for Counted {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut task::Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx)?);
        self.line.bytes += frame.as_ref().and_then(Frame::data_ref).map_or(0, Bytes::len);
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
