//! Finds the imports of a component that the host lacks, with no compiling.

use wasmparser::component_types::ComponentEntityType;

use super::sections;
use crate::guest::capabilities::{self, Capability};

/// WASI's interfaces that have functions, by package: those in 0.2, and those in 0.3.
const WASI: &[(&str, &str, &str)] = &[
    (
        "cli",
        "environment exit stdin stdout stderr terminal-stdin terminal-stdout terminal-stderr",
        "environment exit stdin stdout stderr terminal-stdin terminal-stdout terminal-stderr",
    ),
    ("cli", "terminal-input terminal-output", "terminal-input terminal-output"),
    ("clocks", "monotonic-clock wall-clock", "monotonic-clock system-clock"),
    ("filesystem", "types preopens", "types preopens"),
    ("http", "types outgoing-handler", "types client"),
    ("io", "error poll streams", ""),
    ("random", "random insecure insecure-seed", "random insecure insecure-seed"),
    (
        "sockets",
        "network instance-network ip-name-lookup tcp tcp-create-socket udp udp-create-socket",
        "types ip-name-lookup",
    ),
];

/// Those among the names of a component's imports that no host could satisfy.
pub(super) fn missing(component: &[u8], imports: &[String]) -> Vec<String> {
    let mut unknown: Vec<_> = imports.iter().filter(|name| !is_provided(name)).cloned().collect();
    if unknown.is_empty() {
        return unknown;
    }
    // Compiling will say what is wrong with a component that is not valid.
    let Some(types) = sections::types(component) else { return Vec::new() };
    unknown.retain(|name| {
        types.component_item_for_import(name).is_some_and(|item| needs_code(&types, item.ty))
    });
    unknown
}

/// An interface that only has types needs nothing of the host.
fn needs_code(types: &wasmparser::types::Types, entity: ComponentEntityType) -> bool {
    match entity {
        ComponentEntityType::Type { .. } => false,
        ComponentEntityType::Instance(id) => {
            types[id].exports.values().any(|item| needs_code(types, item.ty))
        }
        _ => true,
    }
}

fn is_provided(import: &str) -> bool {
    let (interface, version) = import.split_once('@').unwrap_or((import, ""));
    let is_wasi = |(package, in_02, in_03): &(&str, &str, &str)| {
        let name = interface.strip_prefix("wasi:").and_then(|rest| rest.strip_prefix(package));
        let has = |names: &str| {
            names
                .split(' ')
                .any(|known| name.is_some_and(|name| name.strip_prefix('/') == Some(known)))
        };
        (is_compatible(version, "0.2.0") && has(in_02))
            || (is_compatible(version, "0.3.0") && has(in_03))
    };
    let own = Capability::of(import).map(|capability| capability.interface);
    let is_named = |known: &str| {
        let (name, known) = known.split_once('@').unwrap_or((known, ""));
        name == interface && is_compatible(version, known)
    };
    WASI.iter().any(is_wasi)
        || own.into_iter().chain(capabilities::foreign::interfaces()).any(is_named)
}

/// The engine links 0.2.3 to 0.2.0, and 3.0.0 to 3.1.0. A draft or a release candidate matches only itself.
fn is_compatible(one: &str, other: &str) -> bool {
    fn series(version: &str) -> &str {
        let version = version.split('+').next().unwrap_or(version);
        match version.split_once('.') {
            _ if version.contains('-') => version,
            Some(("0", _)) => version.rsplit_once('.').map_or(version, |(series, _)| series),
            Some((major, _)) => major,
            None => version,
        }
    }
    series(one) == series(other)
}
