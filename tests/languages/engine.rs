//! What the engine takes, and what it says of the rest.

use serde_json::json;

use crate::support::App;
use crate::support::components::{Tiny, repository};

#[test]
fn every_import_that_is_lacking_is_listed_before_any_compiling() {
    let component = r#"
        (import "fermyon:spin/redis@2.0.0" (instance (export "get" (func))))
        (import "wasi:cli/exit@0.2.0-rc-2023-10-18" (instance (export "exit" (func))))
        (import "wasi:random/insecure@0.2.1" (instance (export "get-insecure-random-u64" (func (result u64)))))
        (import "only:types/here" (instance (type $byte u8) (export "byte" (type (eq $byte)))))"#;
    // This code is not valid, so compiling would end with another error.
    let app = App::single(Tiny { component, code: "i32.add", ..Tiny::OK }.build(), "");
    let lacking = ["fermyon:spin/redis@2.0.0", "wasi:cli/exit@0.2.0-rc-2023-10-18"];
    assert_contains!(
        app.run(&["check"]).error(),
        format!("it imports `{}`, which", lacking.join("`, `"))
    );
    assert_contains!(
        app.run(&["inspect", "app.wasm"]).success(),
        format!("is refused:\n  {}\n", lacking.join("\n  "))
    );
    let outline: serde_json::Value =
        serde_json::from_str(&app.run(&["inspect", "app.wasm", "--json"]).success()).unwrap();
    assert_eq!(outline["missing_imports"], json!(lacking));
}

#[test]
fn a_preview_1_module_with_a_components_bindings_is_served() {
    let mut module = wat::parse_str(
        r#"(module
          (import "wasi_snapshot_preview1" "random_get" (func $random (param i32 i32) (result i32)))
          (memory (export "memory") 4)
          (global $heap (mut i32) (i32.const 4096))
          (data (i32.const 0) "\c8\00\00\00" "\00\00\00\00\00\00\00\00" "\20\00\00\00\10\00\00\00")
          (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32)
            (global.get $heap)
            (global.set $heap (i32.and (i32.const -8) (i32.add (global.get $heap) (i32.add (local.get 3) (i32.const 7))))))
          (func (export "wrack:http/handler@0.1.0#call") (param i32) (result i32)
            (call $random (i32.const 32) (i32.const 16))))"#,
    )
    .unwrap();
    let mut resolve = wit_parser::Resolve::new();
    let (package, _) = resolve.push_dir(repository().join("wit")).unwrap();
    let world = resolve.select_world(&[package], Some("minimal")).unwrap();
    wit_component::embed_component_metadata(
        &mut module,
        &resolve,
        world,
        wit_component::StringEncoding::UTF8,
    )
    .unwrap();
    let served = App::single(module, "").serve();
    let [first, second] = [(); 2].map(|()| served.get("/"));
    assert_eq!((first.status, first.body.len()), (200, 16));
    assert_ne!(first.body, second.body);
}

#[test]
fn exceptions_and_garbage_collection_work_within_memory() {
    let module = r#"(tag $thrown (param i32)) (type $bytes (array (mut i8)))
        (type $link (struct (field (ref null $link)) (field (ref $bytes))))
        (global $kept (mut (ref null $link)) (ref.null $link))"#;
    let allocating = |earlier: &str| {
        let code = format!(
            "(loop $more
              (global.set $kept (struct.new $link {earlier} (array.new_default $bytes (i32.const 1000000))))
              (br_if $more (i32.lt_u (local.tee $i (i32.add (local.get $i) (i32.const 1))) (i32.const 100))))
            (i32.store (i32.const 0)
              (block $caught (result i32)
                (try_table (catch $thrown $caught) (throw $thrown (i32.const 201)))
                unreachable))"
        );
        App::single(Tiny { module, code: &code, ..Tiny::OK }.build(), "memory = '32MiB'").serve()
    };
    assert_eq!(allocating("(ref.null $link)").get("/").status, 201);
    let hoarding = allocating("(global.get $kept)");
    assert_eq!(hoarding.get("/").status, 500);
    assert_contains!(hoarding.settled_log(), "needs more than its 32.0 MiB of memory");
}

#[test]
fn a_large_module_is_compiled_once_for_all_the_components_that_have_it() {
    let library = format!(
        "(core module $library (func (export \"run\") {})) (core instance (instantiate $library))",
        "nop ".repeat(1 << 20)
    );
    let version = |body| Tiny { component: &library, body, ..Tiny::OK }.build();
    let served = App::single(version("one"), "[limits]\nkeep_versions = 2").serve();
    let entries = |app: &App| {
        let files = app.path(".wrack/compiled").read_dir().unwrap().flatten();
        files.filter(|file| file.path().extension().is_none()).count()
    };
    served.deploy(version("two"), &[]).success();
    assert_eq!((served.get("/").text(), entries(&served.app)), ("two", 3));

    let served = served.kill().serve();
    assert_eq!(served.get("/").text(), "two");
    assert!(!served.settled_log().contains("compiling"));
    for body in ["three", "four", "five"] {
        served.deploy(Tiny { body, ..Tiny::OK }.build(), &[]).success();
    }
    crate::support::eventually("the module to go", || entries(&served.app) == 2);
}
