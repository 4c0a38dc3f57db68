//! Completes `glue.wat` for one app, with the functions that its Ruby may call.

use std::fmt::Write;
use std::path::Path;

use wasmparser::FuncType;
use wit_parser::abi::{AbiVariant, WasmType};
use wit_parser::{PackageId, Resolve};

use super::interpreter::Snapshot;
use crate::BoxError;

const TEMPLATE: &str = include_str!("glue.wat");
const PREVIEW_1: &str = "wasi_snapshot_preview1";

/// The interfaces of `wrack:http` that Ruby's library has bindings for.
const INTERFACES: &[&str] = &["log", "request-body", "response-body", "sql", "kv", "jobs"];

/// The functions of WASI that it calls itself, since the C library has kept their answers from the build.
const WASI_FUNCTIONS: &[(&str, usize)] = &[
    ("environ_sizes_get", 2),
    ("environ_get", 2),
    ("fd_prestat_get", 2),
    ("fd_prestat_dir_name", 3),
];

const FIRST_OPERATION: usize = 3;
const PAGE: usize = 64 << 10;
const WINDOW_PAGES: usize = 4;
const ADAPTER_PAGES: usize = 3;

/// Where in the window a function's result is, and where its allocations start.
const RESULT_OFFSET: usize = 8;
const ALLOCATIONS_OFFSET: usize = 128;

pub(super) struct Interfaces {
    resolve: Resolve,
    functions: Vec<Function>,
}

/// A function that Ruby may call, in the terms of a core module.
struct Function {
    /// `None` for WASI.
    interface: Option<&'static str>,
    name: String,
    parameters: Vec<&'static str>,
    has_return_area: bool,
    result: Option<&'static str>,
}

/// One of the imports of Ruby's own module, with the signature in its name left out.
pub(super) struct RubyImport<'a> {
    pub(super) module: &'a str,
    pub(super) name: &'a str,
    pub(super) signature: FuncType,
}

impl Interfaces {
    pub(super) fn read(wit: &Path) -> Result<Self, String> {
        let mut resolve = Resolve::new();
        let (package, _) = resolve
            .push_dir(wit)
            .map_err(|cause| format!("cannot read {}: {cause:#}", wit.display()))?;
        let wasi = WASI_FUNCTIONS.iter().map(|&(name, count)| Function {
            interface: None,
            name: name.into(),
            parameters: vec!["i32"; count],
            has_return_area: false,
            result: Some("i32"),
        });
        let own =
            INTERFACES.iter().flat_map(|interface| functions_of(&resolve, package, interface));
        let functions = wasi.chain(own).collect();
        Ok(Self { resolve, functions })
    }

    /// The names by which Ruby knows them, in the order of their operations.
    pub(super) fn function_names(&self) -> Vec<String> {
        let name = |function: &Function| {
            format!("{}.{}", function.interface.unwrap_or("wasi"), function.name)
        };
        self.functions.iter().map(name).collect()
    }

    /// The glue as a module with no data, which describes its world. Of Wrack's interfaces, it imports `used`.
    pub(super) fn module(
        &self,
        used: &[String],
        ruby: &[RubyImport<'_>],
        snapshot: &Snapshot,
    ) -> Result<Vec<u8>, BoxError> {
        let is_used = |interface: &str| used.iter().any(|name| name == interface);
        let window = snapshot.memory.len();
        let mut imports = String::new();
        let mut definitions = String::new();
        for RubyImport { module, name, signature } in ruby {
            let list = |types: &[wasmparser::ValType]| {
                String::from_iter(types.iter().map(|kind| format!(" {kind}")))
            };
            let signature = format!(
                "(param{}) (result{})",
                list(signature.params()),
                list(signature.results())
            );
            if *module == PREVIEW_1 {
                writeln!(imports, r#"(import "{module}" "{name}" (func ${name} {signature}))"#)?;
                writeln!(definitions, r#"(export "{name}" (func ${name}))"#)?;
            } else if !TEMPLATE.contains(&format!(r#"(export "{name}")"#)) {
                writeln!(definitions, r#"(func (export "{name}") {signature} unreachable)"#)?;
            }
        }
        definitions += "(func $call_host (param $operation i32) (param $record i32)\n";
        for (operation, function) in (FIRST_OPERATION..).zip(&self.functions) {
            if function.interface.is_none_or(is_used) {
                imports += &function.import();
                definitions += &function.dispatch(operation, window + RESULT_OFFSET);
            }
        }
        definitions += "unreachable)";

        let constants = [
            ("pages", window / PAGE + WINDOW_PAGES + ADAPTER_PAGES),
            ("window", window),
            ("window_end", window + WINDOW_PAGES * PAGE),
            ("allocations", window + ALLOCATIONS_OFFSET),
            ("server", snapshot.server as usize),
            ("method", snapshot.method as usize),
        ];
        let fill = |text: String, (name, value): (&str, usize)| {
            text.replace(&format!("{{{{{name}}}}}"), &value.to_string())
        };
        let body = constants.into_iter().fold(TEMPLATE.into(), fill);
        let mut module = wat::parse_str(format!("(module {imports}{body}{definitions})"))?;

        let imports = INTERFACES
            .iter()
            .filter(|name| is_used(name))
            .map(|name| format!("import wrack:http/{name}@0.1.0;"));
        let world = format!(
            "package wrack:ruby; world app {{ {} export wrack:http/handler@0.1.0; }}",
            String::from_iter(imports)
        );
        let mut resolve = self.resolve.clone();
        let package = resolve.push_source("app.wit", &world)?;
        let world = resolve.select_world(&[package], None)?;
        wit_component::embed_component_metadata(
            &mut module,
            &resolve,
            world,
            wit_component::StringEncoding::UTF8,
        )?;
        Ok(module)
    }
}

fn functions_of(resolve: &Resolve, package: PackageId, interface: &'static str) -> Vec<Function> {
    let core = |kind: &WasmType| match kind {
        WasmType::I32 | WasmType::Pointer | WasmType::Length => "i32",
        WasmType::I64 | WasmType::PointerOrI64 => "i64",
        WasmType::F32 => "f32",
        WasmType::F64 => "f64",
    };
    let describe = |(name, function): (&String, _)| {
        let signature = resolve.wasm_signature(AbiVariant::GuestImport, function);
        let own = signature.params.len() - usize::from(signature.retptr);
        Function {
            interface: Some(interface),
            name: name.clone(),
            parameters: signature.params[..own].iter().map(core).collect(),
            has_return_area: signature.retptr,
            result: signature.results.first().map(core),
        }
    };
    resolve.interfaces[resolve.packages[package].interfaces[interface]]
        .functions
        .iter()
        .map(describe)
        .collect()
}

impl Function {
    /// For WASI, Ruby's own import serves.
    fn import(&self) -> String {
        let Some(interface) = self.interface else { return String::new() };
        let Self { name, parameters, result, .. } = self;
        let return_area = if self.has_return_area { "i32" } else { "" };
        let signature = format!(
            "(param {} {return_area}) (result {})",
            parameters.join(" "),
            result.unwrap_or_default()
        );
        format!(
            r#"(import "wrack:http/{interface}@0.1.0" "{name}" (func {} {signature}))"#,
            self.label()
        )
    }

    /// Calls it with the arguments in `$record` if `$operation` is its own, and leaves its result at `address`.
    fn dispatch(&self, operation: usize, address: usize) -> String {
        let slots = (1..).zip(&self.parameters);
        let mut arguments: String = slots
            .map(|(slot, kind)| format!("({kind}.load offset={} (local.get $record))", 8 * slot))
            .collect();
        if self.has_return_area {
            arguments += &format!("(i32.const {address})");
        }
        let mut call = format!("(call {} {arguments})", self.label());
        if let Some(kind) = self.result {
            call = format!("({kind}.store (i32.const {address}) {call})");
        }
        format!(
            "(if (i32.eq (local.get $operation) (i32.const {operation})) (then {call} return))\n"
        )
    }

    fn label(&self) -> String {
        match self.interface {
            Some(interface) => format!("${interface}.{}", self.name),
            None => format!("${}", self.name),
        }
    }
}
