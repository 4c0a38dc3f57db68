//! What a component imports and exports, read without compiling it.

use serde::Serialize;
use wasmparser::{Chunk, Parser, Payload};

use super::{core_module, imports};
use crate::Refusal;
use crate::guest::capabilities::{Capability, foreign};

pub(super) const HANDLER: &str = "wrack:http/handler@0.1.0";

/// What a component is, and what it needs of a host.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outline {
    /// How a host would call it, if a host can.
    pub interface: Option<Interface>,
    /// The names of its exports.
    pub exports: Vec<String>,
    /// The names of its imports.
    pub imports: Vec<String>,
    /// Those among its imports that Wrack does not provide, and for which it is refused.
    pub missing_imports: Vec<String>,
    /// The manifest lines without which it is refused.
    pub required_grants: Vec<String>,
    /// The manifest keys that its imports of WASI or of Spin could make use of.
    pub optional_grants: Vec<String>,
}

/// An export by which a component answers requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub enum Interface {
    /// `wrack:http/handler`.
    #[serde(rename = "wrack")]
    Wrack,
    /// `wasi:http/incoming-handler` 0.2.
    #[serde(rename = "wasi:http 0.2")]
    WasiHttp02,
    /// `wasi:http/handler` 0.3.
    #[serde(rename = "wasi:http 0.3")]
    WasiHttp03,
}

impl Interface {
    /// Picks the interface to call among a component's exports. Wrack's own wins, since it is the
    /// fastest.
    pub(super) fn among<'a>(exports: impl Iterator<Item = &'a str>) -> Option<Self> {
        let of = |name: &str| match name {
            HANDLER => Some(Self::Wrack),
            _ if name.starts_with("wasi:http/incoming-handler@0.2") => Some(Self::WasiHttp02),
            _ if name.starts_with("wasi:http/handler@0.3") => Some(Self::WasiHttp03),
            _ => None,
        };
        exports.filter_map(of).min_by_key(|&interface| interface as u8)
    }
}

impl Outline {
    /// Reads the bytes of a component.
    pub fn of(component: &[u8]) -> Result<Self, Refusal> {
        let component = &*core_module::as_component(component)?;
        check_preamble(component)?;
        let (imports, exports) =
            names(component).map_err(|cause| Refusal::Invalid(cause.to_string()))?;
        let capabilities = imports.iter().filter_map(|name| Capability::of(name));
        let optional = [
            (
                "env",
                &[
                    "wasi:cli/environment",
                    "wasi:config/store",
                    "fermyon:spin/variables",
                    "spin:variables/variables",
                ][..],
            ),
            ("dirs", &["wasi:filesystem/preopens"]),
            ("allow_hosts", &["wasi:http/outgoing-handler", "wasi:http/client"]),
            (
                "shared_kv",
                &["wasi:keyvalue/store", "fermyon:spin/key-value", "spin:key-value/key-value"],
            ),
            ("databases", &["fermyon:spin/sqlite", "spin:sqlite/sqlite"]),
        ];
        let is_imported =
            |interface: &&str| imports.iter().any(|name| name.split('@').next() == Some(interface));
        let optional = optional.iter().filter(|(_, interfaces)| interfaces.iter().any(is_imported));
        Ok(Self {
            interface: Interface::among(exports.iter().map(String::as_str)),
            required_grants: capabilities
                .filter_map(|capability| capability.grant.map(Into::into))
                .collect(),
            optional_grants: optional.map(|&(key, _)| key.into()).collect(),
            missing_imports: imports::missing(component, &imports),
            exports,
            imports,
        })
    }

    /// Whether the component uses WASI 0.3 or other async functions, which need an engine that can run several tasks
    /// in one instance.
    pub(crate) fn is_concurrent(&self) -> bool {
        self.imports.iter().chain(&self.exports).any(|name| {
            (name.starts_with("wasi:") && name.contains("@0.3")) || foreign::is_async(name)
        })
    }
}

/// Names the commonest mistakes, which the parser would report alike.
fn check_preamble(bytes: &[u8]) -> Result<(), Refusal> {
    match bytes {
        [] => Err(Refusal::Invalid("it is empty".into())),
        [0, b'a', b's', b'm', ..] => Ok(()),
        _ if bytes.starts_with(b"wrack-bundle ") => Err(Refusal::Invalid(
            "it is an app's bundle, which `wrack deploy` sends to a host that has an [apps.NAME] table".into(),
        )),
        _ => Err(Refusal::NotWasm),
    }
}

/// The names of the outermost component's imports and exports. Nested modules and components are
/// skipped.
fn names(mut bytes: &[u8]) -> Result<(Vec<String>, Vec<String>), crate::BoxError> {
    let mut parser = Parser::new(0);
    let mut imports = Vec::new();
    let mut exports = Vec::new();
    loop {
        let Chunk::Parsed { mut consumed, payload } = parser.parse(bytes, true)? else {
            return Err("it is cut short".into());
        };
        match payload {
            Payload::ComponentImportSection(section) => {
                for import in section {
                    imports.push(import?.name.name.into());
                }
            }
            Payload::ComponentExportSection(section) => {
                for export in section {
                    exports.push(export?.name.name.into());
                }
            }
            Payload::ModuleSection { unchecked_range, .. }
            | Payload::ComponentSection { unchecked_range, .. } => {
                consumed += unchecked_range.len();
            }
            Payload::End(_) => return Ok((imports, exports)),
            _ => {}
        }
        bytes = bytes.get(consumed..).ok_or("it is cut short")?;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn nested() -> Vec<u8> {
        let text = r#"(component
            (import "wrack:http/kv@0.1.0" (instance $kv))
            (core module (func (export "inner")))
            (component (import "hidden" (instance)))
            (export "wasi:http/handler@0.3.0" (instance $kv)))"#;
        wat::parse_str(text).unwrap()
    }

    #[test]
    fn only_the_outermost_names_count() {
        let outline = Outline::of(&nested()).unwrap();
        assert_eq!(
            (outline.interface, outline.is_concurrent()),
            (Some(Interface::WasiHttp03), true)
        );
        assert_eq!(
            [outline.imports, outline.required_grants],
            [["wrack:http/kv@0.1.0"], ["kv = true"]]
        );
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_damaged_component_is_read_or_refused(at: prop::sample::Index, byte: u8, cut: prop::sample::Index) {
            let mut bytes = nested();
            *at.get_mut(&mut bytes) = byte;
            bytes.truncate(cut.index(bytes.len() * 2));
            prop_assert!(Outline::of(&bytes).is_err() || bytes.starts_with(b"\0asm"));
        }
    }
}
