//! Takes the large modules out of a component, so that each is compiled once for all the components that have it.
//!
//! A Ruby or Python app is an interpreter's code, which never changes, and a memory image, which changes with every
//! edit. The engine compiles a component as a whole. So the interpreter's module is replaced by an import of it, under
//! a name that has its digest, and the host links the two again.

use sha2::{Digest, Sha256};
use wasm_encoder::{
    Component, ComponentImportSection, ComponentSectionId, ComponentTypeRef, CoreTypeSection,
    EntityType, ModuleType, SectionId, TagKind, TagType, ValType,
};
use wasmparser::CompositeInnerType;
use wasmparser::types::{self, CoreTypeId, TypesRef};

use super::sections::{self, sections};

/// A module with less code than this compiles in about a second.
const LEAST_CODE_BYTES: usize = 1 << 20;

/// A word in an import's name cannot start with a digit, as a digest may.
const IMPORT_PREFIX: &str = "wrack-module-x";

pub(super) struct Split<'a> {
    pub(super) component: Vec<u8>,
    /// Each module that was taken out, with its digest.
    pub(super) modules: Vec<(String, &'a [u8])>,
}

pub(super) fn import_name(digest: &str) -> String {
    format!("{IMPORT_PREFIX}{digest}")
}

/// The digest of the module that an import stands for, if it is one of these.
pub(super) fn digest_in(import: &str) -> Option<&str> {
    import.strip_prefix(IMPORT_PREFIX)
}

/// Returns `None` if there is nothing to take out.
pub(super) fn split(original: &[u8]) -> Option<Split<'_>> {
    let sections = sections(original).ok()?;
    // The types that are added would renumber those of the component's own.
    if sections.iter().any(|section| section.id == ComponentSectionId::CoreType as u8) {
        return None;
    }
    let mut component = Component::new();
    let mut modules: Vec<(String, &[u8])> = Vec::new();
    for section in sections {
        let is_module = section.id == ComponentSectionId::CoreModule as u8;
        if is_module
            && is_worth_sharing(section.data)
            && let digest = format!("{:x}", Sha256::digest(section.data))
            && modules.iter().all(|(known, _)| *known != digest)
            && let Some(kind) = module_type(section.data)
        {
            let mut types = CoreTypeSection::new();
            types.ty().module(&kind);
            let mut imports = ComponentImportSection::new();
            imports.import(&*import_name(&digest), ComponentTypeRef::Module(modules.len() as u32));
            component.section(&types).section(&imports);
            modules.push((digest, section.data));
        } else {
            component.section(&section.raw());
        }
    }
    (!modules.is_empty()).then(|| Split { component: component.finish(), modules })
}

/// A module that defines a memory has the image in it, and so is never the same twice.
fn is_worth_sharing(module: &[u8]) -> bool {
    let sections = sections(module).unwrap_or_default();
    let size = |id: SectionId| {
        sections.iter().find(|section| section.id == id as u8).map(|section| section.data.len())
    };
    size(SectionId::Code) >= Some(LEAST_CODE_BYTES) && size(SectionId::Memory).is_none()
}

/// Returns `None` for a module whose imports or exports refer to types of its own, such as structs.
fn module_type(module: &[u8]) -> Option<ModuleType> {
    let types = sections::types(module)?;
    let types = types.as_ref();
    let mut kind = ModuleType::new();
    for (module, name, entity) in types.core_imports()? {
        let entity = declare(&mut kind, types, entity)?;
        kind.import(module, name, entity);
    }
    for (name, entity) in types.core_exports()? {
        let entity = declare(&mut kind, types, entity)?;
        kind.export(name, entity);
    }
    Some(kind)
}

fn declare(
    kind: &mut ModuleType,
    types: TypesRef<'_>,
    entity: types::EntityType,
) -> Option<EntityType> {
    let mut signature = |id: CoreTypeId| {
        let CompositeInnerType::Func(function) = &types[id].composite_type.inner else {
            return None;
        };
        let convert = |values: &[wasmparser::ValType]| {
            values.iter().map(|&value| ValType::try_from(value).ok()).collect::<Option<Vec<_>>>()
        };
        let index = kind.type_count();
        kind.ty().function(convert(function.params())?, convert(function.results())?);
        Some(index)
    };
    Some(match entity {
        types::EntityType::Func(id) => EntityType::Function(signature(id)?),
        types::EntityType::Tag(id) => {
            EntityType::Tag(TagType { kind: TagKind::Exception, func_type_idx: signature(id)? })
        }
        types::EntityType::Table(table) => EntityType::Table(table.try_into().ok()?),
        types::EntityType::Memory(memory) => EntityType::Memory(memory.into()),
        types::EntityType::Global(global) => EntityType::Global(global.try_into().ok()?),
        types::EntityType::FuncExact(_) => return None,
    })
}
