//! Bytes, headers and bodies in a recording, and the copying of a body as it streams past.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue};
use http_body::{Body as HttpBody, Frame, SizeHint};
use parking_lot::Mutex;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Bytes, which in JSON are a string if they are UTF-8, and otherwise `{"base64": "..."}`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Blob(pub(crate) Bytes);

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum BlobJson<Text> {
    Text(Text),
    Binary { base64: String },
}

impl Blob {
    /// Copies the bytes, since a clone could keep alive the whole buffer that they were read into.
    pub(crate) fn copy(bytes: &[u8]) -> Self {
        Self(Bytes::copy_from_slice(bytes))
    }
}

impl Serialize for Blob {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match str::from_utf8(&self.0) {
            Ok(text) => BlobJson::Text(text),
            Err(_) => BlobJson::Binary { base64: BASE64_STANDARD.encode(&self.0) },
        }
        .serialize(to)
    }
}

impl<'de> Deserialize<'de> for Blob {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Ok(Self(match BlobJson::<String>::deserialize(from)? {
            BlobJson::Text(text) => text.into(),
            BlobJson::Binary { base64 } => {
                BASE64_STANDARD.decode(base64).map_err(de::Error::custom)?.into()
            }
        }))
    }
}

/// Headers in their order, each as a name and a value.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fields(pub(crate) Vec<(String, Blob)>);

impl Fields {
    pub(crate) fn of(headers: &HeaderMap) -> Self {
        let fields = headers.iter();
        Self(fields.map(|(name, value)| (name.to_string(), Blob::copy(value.as_bytes()))).collect())
    }

    /// Returns nothing if they are not valid in HTTP.
    pub(crate) fn to_headers(&self) -> Option<HeaderMap> {
        let mut headers = HeaderMap::new();
        for (name, Blob(value)) in &self.0 {
            let name = HeaderName::try_from(name).ok()?;
            headers.try_append(name, HeaderValue::from_bytes(value).ok()?).ok()?;
        }
        Some(headers)
    }

    pub(crate) fn size(&self) -> usize {
        self.0.iter().map(|(name, Blob(value))| name.len() + value.len()).sum()
    }

    pub(super) fn values<'a>(&'a self, wanted: &'a str) -> impl Iterator<Item = &'a [u8]> {
        self.0.iter().filter(move |(name, _)| name == wanted).map(|(_, Blob(value))| &value[..])
    }
}

/// As much of a body as was read.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct RecordedBody {
    pub(crate) content: Blob,
    /// The lengths of the pieces that it came in, if there were several.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) pieces: Vec<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) trailers: Option<Fields>,
    #[serde(default, skip_serializing_if = "BodyEnd::is_finished")]
    pub(crate) end: BodyEnd,
}

/// What follows the recorded part of a body.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum BodyEnd {
    #[default]
    Finished,
    /// Nobody read any further.
    Unread,
    /// The rest was over the recording's limit.
    Cut,
    /// The reader got this error.
    Failed(String),
}

impl BodyEnd {
    pub(crate) fn is_finished(&self) -> bool {
        *self == Self::Finished
    }
}

impl RecordedBody {
    /// The frames that were recorded, as they came.
    pub(crate) fn frames(&self) -> Vec<Frame<Bytes>> {
        let mut rest = self.content.0.clone();
        let mut pieces: Vec<_> =
            self.pieces.iter().map(|&length| rest.split_to(length.min(rest.len()))).collect();
        pieces.push(rest);
        let data = pieces.into_iter().filter(|piece| !piece.is_empty()).map(Frame::data);
        let trailers = self.trailers.as_ref().and_then(Fields::to_headers).map(Frame::trailers);
        data.chain(trailers).collect()
    }
}

/// The copy of a body that is still streaming. Clones share it.
#[derive(Clone)]
pub(crate) struct Capture(Arc<Mutex<Captured>>);

struct Captured {
    content: Vec<u8>,
    pieces: Vec<usize>,
    trailers: Option<Fields>,
    end: BodyEnd,
}

impl Capture {
    /// Wraps `body` so that all that is read from it is copied. `admit` is asked how many bytes of each
    /// piece may be kept, and `name` describes an error.
    pub(crate) fn watch<B: HttpBody>(
        body: B,
        admit: impl FnMut(usize) -> usize + Send + 'static,
        name: fn(&B::Error) -> String,
    ) -> (Self, Watched<B>) {
        let end = if body.is_end_stream() { BodyEnd::Finished } else { BodyEnd::Unread };
        let captured = Captured { content: Vec::new(), pieces: Vec::new(), trailers: None, end };
        let capture = Self(Arc::new(captured.into()));
        (capture.clone(), Watched { body, capture, admit: Box::new(admit), name })
    }

    /// How many bytes have been copied, and whether they are all of the body.
    pub(crate) fn progress(&self) -> (usize, bool) {
        let captured = self.0.lock();
        (captured.content.len(), captured.end.is_finished())
    }

    pub(crate) fn so_far(&self) -> RecordedBody {
        let Captured { content, pieces, trailers, end } = &*self.0.lock();
        RecordedBody {
            content: Blob::copy(content),
            pieces: if pieces.len() > 1 { pieces.clone() } else { Vec::new() },
            trailers: trailers.clone(),
            end: end.clone(),
        }
    }
}

/// A body that fills a [`Capture`] as it is read.
pub(crate) struct Watched<B: HttpBody> {
    body: B,
    capture: Capture,
    admit: Box<dyn FnMut(usize) -> usize + Send>,
    name: fn(&B::Error) -> String,
}

impl<B: HttpBody<Data = Bytes> + Unpin> HttpBody for Watched<B> {
    type Data = Bytes;
    type Error = B::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, B::Error>>> {
        let Self { body, capture, admit, name } = &mut *self;
        let frame = ready!(Pin::new(&mut *body).poll_frame(cx));
        let mut captured = capture.0.lock();
        if captured.end != BodyEnd::Unread {
            return Poll::Ready(frame);
        }
        match &frame {
            Some(Ok(frame)) => {
                if let Some(piece) = frame.data_ref().filter(|piece| !piece.is_empty()) {
                    let kept = admit(piece.len());
                    captured.content.extend_from_slice(&piece[..kept]);
                    captured.pieces.push(kept);
                    if kept < piece.len() {
                        captured.end = BodyEnd::Cut;
                    }
                }
                captured.trailers = frame.trailers_ref().map(Fields::of);
                if captured.end == BodyEnd::Unread && (frame.is_trailers() || body.is_end_stream())
                {
                    captured.end = BodyEnd::Finished;
                }
            }
            Some(Err(error)) => captured.end = BodyEnd::Failed(name(error)),
            None => captured.end = BodyEnd::Finished,
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
