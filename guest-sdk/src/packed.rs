//! A request as the host sends it, with its pieces laid end to end: see `wit/packed.wit`.

use std::fmt;
use std::ops::Range;

pub(crate) use crate::export::bindings::exports::wrack::http::packed_handler::PackedRequest;
use crate::export::wire;

/// The fields at the start of a packed request's text, in the order in which they are packed.
#[derive(Clone, Copy)]
pub(crate) enum Field {
    Method,
    Scheme,
    Authority,
    Mount,
    Path,
    Query,
}

const FIELDS: usize = Field::Query as usize + 1;

/// Reads the parts of a packed request without copying them.
#[derive(Clone)]
pub(crate) struct Packed(pub(crate) PackedRequest);

impl Packed {
    pub(crate) fn field(&self, field: Field) -> &str {
        self.text(field as usize)
    }

    pub(crate) fn captures(&self) -> impl Iterator<Item = (&str, &str)> {
        self.pairs(FIELDS..self.start_of_context())
    }

    pub(crate) fn context(&self) -> impl Iterator<Item = (&str, &str)> {
        self.pairs(self.start_of_context()..self.0.text_ends.len())
    }

    pub(crate) fn headers(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        headers(&self.0)
    }

    pub(crate) fn body(&self) -> &[u8] {
        &self.0.body
    }

    fn start_of_context(&self) -> usize {
        FIELDS + 2 * self.0.captures as usize
    }

    fn pairs(&self, pieces: Range<usize>) -> impl Iterator<Item = (&str, &str)> {
        pieces.step_by(2).map(|name| (self.text(name), self.text(name + 1)))
    }

    fn text(&self, index: usize) -> &str {
        &self.0.text[piece(&self.0.text_ends, index)]
    }
}

/// The name and the value of each header.
pub(crate) fn headers(request: &PackedRequest) -> impl Iterator<Item = (&[u8], &[u8])> {
    let PackedRequest { headers, header_ends, .. } = request;
    let bytes = move |index| &headers[piece(header_ends, index)];
    (0..header_ends.len() / 2).map(move |pair| (bytes(2 * pair), bytes(2 * pair + 1)))
}

/// Returns the range of the piece at `index`, given the offset at which each piece ends.
fn piece(ends: &[u32], index: usize) -> Range<usize> {
    index.checked_sub(1).map_or(0, |before| ends[before] as usize)..ends[index] as usize
}

/// Packs a request that has come by the plain `handler` interface.
pub fn pack(request: wire::Request) -> PackedRequest {
    let wire::Request { method, scheme, authority, mount, path, query, .. } = &request;
    let mut text = String::new();
    let mut text_ends = Vec::new();
    let pairs = request.captures.iter().chain(&request.context);
    for piece in [method, scheme, authority, mount, path, query]
        .into_iter()
        .chain(pairs.flat_map(|(name, value)| [name, value]))
    {
        text.push_str(piece);
        text_ends.push(text.len() as u32);
    }
    let mut headers = Vec::new();
    let mut header_ends = Vec::new();
    for piece in request.headers.iter().flat_map(|(name, value)| [name.as_bytes(), value]) {
        headers.extend_from_slice(piece);
        header_ends.push(headers.len() as u32);
    }
    let captures = request.captures.len() as u32;
    PackedRequest { text, text_ends, captures, headers, header_ends, body: request.body }
}

impl fmt::Debug for Packed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = String::from_utf8_lossy;
        f.debug_struct("Request")
            .field("method", &self.field(Field::Method))
            .field("scheme", &self.field(Field::Scheme))
            .field("authority", &self.field(Field::Authority))
            .field("mount", &self.field(Field::Mount))
            .field("path", &self.field(Field::Path))
            .field("query", &self.field(Field::Query))
            .field("headers", &Vec::from_iter(self.headers().map(|(n, v)| (text(n), text(v)))))
            .field("captures", &Vec::from_iter(self.captures()))
            .field("context", &Vec::from_iter(self.context()))
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn every_piece_reads_as_it_was_packed(
            fields: [String; FIELDS],
            headers in vec(any::<(String, Vec<u8>)>(), 0..4),
            captures in vec(any::<(String, String)>(), 0..4),
            context in vec(any::<(String, String)>(), 0..4),
        ) {
            use Field::*;
            let [method, scheme, authority, mount, path, query] = fields.clone();
            let request =
                wire::Request { method, scheme, authority, mount, path, query, headers, captures, context, body: vec![1] };
            let packed = Packed(pack(request.clone()));

            prop_assert_eq!([Method, Scheme, Authority, Mount, Path, Query].map(|f| packed.field(f)), fields);
            prop_assert!(packed.headers().eq(request.headers.iter().map(|(n, v)| (n.as_bytes(), &**v))));
            prop_assert!(packed.captures().eq(request.captures.iter().map(|(n, v)| (&**n, &**v))));
            prop_assert!(packed.context().eq(request.context.iter().map(|(n, v)| (&**n, &**v))));
            prop_assert_eq!(packed.body(), [1]);
        }
    }
}
