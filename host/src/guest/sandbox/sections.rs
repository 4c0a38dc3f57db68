//! The outermost sections of a module or a component, as bytes.

use wasmparser::{BinaryReader, BinaryReaderError};

/// The magic number and the version.
pub(super) const PREAMBLE_BYTES: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Section<'a> {
    pub(crate) id: u8,
    pub(crate) data: &'a [u8],
}

impl<'a> Section<'a> {
    pub(crate) fn raw(self) -> wasm_encoder::RawSection<'a> {
        wasm_encoder::RawSection { id: self.id, data: self.data }
    }
}

pub(crate) fn sections(binary: &[u8]) -> Result<Vec<Section<'_>>, BinaryReaderError> {
    let mut reader = BinaryReader::new(binary, 0);
    reader.read_bytes(PREAMBLE_BYTES)?;
    let mut all = Vec::new();
    while !reader.eof() {
        let id = reader.read_u8()?;
        let size = reader.read_var_u32()?;
        all.push(Section { id, data: reader.read_bytes(size as usize)? });
    }
    Ok(all)
}

/// The types of a module or a component, if all but its code is valid.
pub(super) fn types(binary: &[u8]) -> Option<wasmparser::types::Types> {
    let mut validator = wasmparser::Validator::new_with_features(wasmparser::WasmFeatures::all());
    let mut outermost = None;
    for payload in wasmparser::Parser::new(0).parse_all(binary) {
        if let wasmparser::ValidPayload::End(types) = validator.payload(&payload.ok()?).ok()? {
            outermost = Some(types);
        }
    }
    outermost
}
