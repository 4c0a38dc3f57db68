//! Puts a component together from Ruby's code, its memory and the glue.
//!
//! The glue has the memory, and becomes a component in the usual way. Ruby's module is then added to that, importing
//! all it needs from the glue. Its bytes are thus the same in every app, and a host compiles them once.

use std::ops::Range;

use wasm_encoder::{
    Component, ConstExpr, Encode, EntityType, ExportKind, ExportSection, ImportSection,
    InstanceSection, MemoryType, Module, ModuleArg, RawSection, SectionId,
};
use wasmparser::{Parser, Payload, TypeRef, Validator};

use super::glue::{Interfaces, RubyImport};
use super::interpreter::Snapshot;
use crate::BoxError;
use crate::guest::sandbox::{componentize, sections};

/// The stack is the first part of Ruby's memory, and has nothing in it between calls.
const STACK_BYTES: usize = 16 << 20;

const ACTIVE_SEGMENT: u8 = 0;

/// What the glue calls in Ruby.
const EXPORTS: [&str; 2] = ["rb-funcallv-protect", "cabi_realloc"];

/// Puts those in the glue's table, which closes the circle of their imports.
const LINK: &str = r#"(module
    (import "ruby" "rb-funcallv-protect" (func $funcall (param i32 i32 i32 i32) (result i32)))
    (import "ruby" "cabi_realloc" (func $realloc (param i32 i32 i32 i32) (result i32)))
    (import "glue" "ruby" (table 2 funcref))
    (elem (i32.const 0) func $funcall $realloc))"#;

/// `used` names the interfaces of `wrack:http` to import.
pub(super) fn assemble(
    runtime: &[u8],
    interfaces: &Interfaces,
    used: &[String],
    snapshot: &Snapshot,
) -> Result<Vec<u8>, String> {
    let attempt = || -> Result<_, BoxError> {
        let (ruby, imports) = code_only(runtime)?;
        let glue = with_memory(&interfaces.module(used, &imports, snapshot)?, &snapshot.memory)?;
        add_ruby(&componentize(&glue)?, &ruby)
    };
    attempt().map_err(|cause| format!("its component cannot be put together: {cause}"))
}

/// Ruby's module with no memory and no data of its own, and the functions that it imports.
fn code_only(runtime: &[u8]) -> Result<(Vec<u8>, Vec<RubyImport<'_>>), BoxError> {
    fn short(name: &str) -> &str {
        name.split(':').next().unwrap_or(name)
    }
    let mut module = Module::new();
    let mut signatures = Vec::new();
    let mut functions = Vec::new();
    for payload in Parser::new(0).parse_all(runtime) {
        let payload = payload?;
        match &payload {
            Payload::ImportSection(section) => {
                let mut imports = ImportSection::new();
                for import in section.clone().into_imports() {
                    let wasmparser::Import { module, name, ty: TypeRef::Func(index) } = import?
                    else {
                        return Err("Ruby imports more than functions".into());
                    };
                    imports.import("glue", short(name), EntityType::Function(index));
                    let signature = Clone::clone(&signatures[index as usize]);
                    functions.push(RubyImport { module, name: short(name), signature });
                }
                let memory = MemoryType {
                    minimum: 1,
                    maximum: None,
                    memory64: false,
                    shared: false,
                    page_size_log2: None,
                };
                module.section(imports.import("glue", "memory", memory));
            }
            Payload::ExportSection(section) => {
                let mut exports = ExportSection::new();
                for export in section
                    .clone()
                    .into_iter()
                    .flatten()
                    .filter(|export| EXPORTS.contains(&short(export.name)))
                {
                    exports.export(short(export.name), ExportKind::Func, export.index);
                }
                module.section(&exports);
            }
            Payload::MemorySection(_)
            | Payload::DataCountSection { .. }
            | Payload::DataSection(_) => {}
            other => {
                if let Payload::TypeSection(section) = other {
                    signatures =
                        section.clone().into_iter_err_on_gc_types().collect::<Result<_, _>>()?;
                }
                if let Some((id, range)) = other.as_section() {
                    module.section(&RawSection { id, data: &runtime[range] });
                }
            }
        }
    }
    Ok((module.finish(), functions))
}

fn with_memory(glue: &[u8], memory: &[u8]) -> Result<Vec<u8>, BoxError> {
    let image = memory.get(STACK_BYTES..).ok_or("Ruby's memory is empty")?;
    let pieces = pieces(image);
    // `DataSection` would copy these a byte at a time.
    let mut data = Vec::new();
    pieces.len().encode(&mut data);
    for piece in pieces {
        data.push(ACTIVE_SEGMENT);
        ConstExpr::i32_const((STACK_BYTES + piece.start) as i32).encode(&mut data);
        image[piece].encode(&mut data);
    }
    let mut module = Module::new();
    for section in sections(glue)? {
        module.section(&section.raw());
        if section.id == SectionId::Code as u8 {
            module.section(&RawSection { id: SectionId::Data as u8, data: &data });
        }
    }
    Ok(module.finish())
}

/// The parts of an image to keep, which are all but some pages of zeros.
///
/// They come to more than half of it. The engine maps such an image, and would copy a sparser one into each instance.
fn pieces(image: &[u8]) -> Vec<Range<usize>> {
    const PAGE: usize = 4096;
    let is_used: Vec<_> = image.chunks(PAGE).map(|page| page != &[0; PAGE][..page.len()]).collect();
    let count = is_used.iter().rposition(|&is_used| is_used).map_or(0, |last| last + 1);
    let mut may_skip = count.saturating_sub(2) / 2;
    let mut pieces: Vec<Range<usize>> = Vec::new();
    for (index, &is_used) in is_used[..count].iter().enumerate() {
        let page = index * PAGE..image.len().min((index + 1) * PAGE);
        match pieces.last_mut() {
            _ if !is_used && may_skip > 0 => may_skip -= 1,
            Some(last) if last.end == page.start => last.end = page.end,
            _ => pieces.push(page),
        }
    }
    pieces
}

fn add_ruby(front: &[u8], ruby: &[u8]) -> Result<Vec<u8>, BoxError> {
    let types = Validator::new().validate_all(front)?;
    let types = types.as_ref();
    let exports_glue = |&index: &u32| {
        types[types.core_instance_at(index)].exports(types).contains_key("js-value-to-string")
    };
    let glue =
        (0..types.core_instance_count()).find(exports_glue).ok_or("the glue is never started")?;
    let glue = ("glue", ModuleArg::Instance(glue));

    let mut component = Component::new();
    for section in sections(front)? {
        component.section(&section.raw());
    }
    for module in [ruby, &wat::parse_str(LINK)?] {
        component.section(&RawSection {
            id: wasm_encoder::ComponentSectionId::CoreModule as u8,
            data: module,
        });
    }
    let mut instances = InstanceSection::new();
    instances.instantiate(types.module_count(), [glue]);
    instances.instantiate(
        types.module_count() + 1,
        [glue, ("ruby", ModuleArg::Instance(types.core_instance_count()))],
    );
    component.section(&instances);
    Ok(component.finish())
}
