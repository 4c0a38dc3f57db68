//! The request record of `wit/packed.wit`, whose strings and headers are concatenated into two buffers.

use wasmtime::component::{ComponentType, Lower};

use super::Call;

pub(super) const PACKED_HANDLER: &str = "wrack:http/packed-handler@0.1.0";

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct PackedRequest<'a> {
    text: String,
    #[component(name = "text-ends")]
    text_ends: Vec<u32>,
    captures: u32,
    headers: Vec<u8>,
    #[component(name = "header-ends")]
    header_ends: Vec<u32>,
    body: &'a [u8],
}

impl<'a> PackedRequest<'a> {
    pub(super) fn new(call: &Call<'_>, body: &'a [u8]) -> Self {
        let Call { head, authority, mount, path, captures, context, .. } = *call;
        // The capacities are enough for a typical request.
        let mut request = Self {
            text: String::with_capacity(256),
            text_ends: Vec::with_capacity(16),
            captures: captures.len() as u32,
            headers: Vec::with_capacity(1024),
            header_ends: Vec::with_capacity(2 * head.headers.len()),
            body,
        };
        let query = head.uri.query().unwrap_or_default();
        request.add_text([head.method.as_str(), context.scheme(), authority, mount, path, query]);
        for (name, value) in captures {
            request.add_text([name, value]);
        }
        for (name, value) in context.iter() {
            request.add_text([name, value]);
        }
        for (name, value) in &head.headers {
            for piece in [name.as_ref(), value.as_bytes()] {
                request.headers.extend_from_slice(piece);
                request.header_ends.push(request.headers.len() as u32);
            }
        }
        request
    }

    fn add_text<const N: usize>(&mut self, pieces: [&str; N]) {
        for piece in pieces {
            self.text.push_str(piece);
            self.text_ends.push(self.text.len() as u32);
        }
    }
}
