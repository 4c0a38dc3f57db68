//! A reused instance is retired before it fails, whatever it leaks.

use crate::support::App;
use crate::support::components::Tiny;

const REUSE: &str = "isolation = 'reuse'\nmemory = '4MiB'";

#[test]
fn a_guest_that_leaks_memory_never_runs_out() {
    let code = "(if (i32.lt_s (memory.grow (i32.const 3)) (i32.const 0)) (then unreachable))
        (i32.store (i32.const 0) (i32.add (i32.const 200) (i32.gt_u (memory.size) (i32.const 4))))";
    let served = App::single(Tiny { code, ..Tiny::OK }.build(), REUSE).serve();
    let statuses = Vec::from_iter((0..100).map(|_| served.get("/").status));
    let count = |wanted| statuses.iter().filter(|&&status| status == wanted).count();
    assert!(count(200) + count(201) == 100 && count(201) > 80, "{statuses:?}");
}

#[test]
fn a_guest_that_leaks_handles_never_runs_out() {
    let component = r#"
        (import "wasi:io/poll@0.2.0" (instance $poll (export "pollable" (type (sub resource)))))
        (alias export $poll "pollable" (type $pollable))
        (import "wasi:clocks/monotonic-clock@0.2.0" (instance $clock
          (export "subscribe-duration" (func (param "when" u64) (result (own $pollable))))))
        (core func $subscribe (canon lower (func $clock "subscribe-duration")))"#;
    let code = "(loop $more (drop (call $subscribe (i64.const 0)))
        (br_if $more (i32.lt_u (local.tee $i (i32.add (local.get $i) (i32.const 1))) (i32.const 100))))";
    let text = Tiny { component, code, ..Tiny::OK }
        .text()
        .replace(
            "(core module $module",
            r#"(core module $module (import "" "" (func $subscribe (param i64) (result i32)))"#,
        )
        .replace(
            "(instantiate $module)",
            r#"(instantiate $module (with "" (instance (export "" (func $subscribe)))))"#,
        );
    let served = App::single(wat::parse_str(text).unwrap(), REUSE).serve();
    assert!((0..100).all(|_| served.get("/").status == 200));
}

#[test]
fn a_guest_that_cannot_be_called_twice_gets_new_instances() {
    let module = "(global $is_used (mut i32) (i32.const 0))";
    let code = "(if (global.get $is_used) (then unreachable)) (global.set $is_used (i32.const 1))";
    let served = App::single(Tiny { module, code, ..Tiny::OK }.build(), REUSE).serve();
    let statuses = Vec::from_iter((0..30).map(|_| served.get("/").status));
    assert_eq!(statuses[16..], [200; 14]);
    served.await_log("fails when an instance is called a second time", 1);
}

#[test]
fn a_component_whose_toolchain_breaks_after_a_fetch_is_not_reused_if_it_may_fetch() {
    let code = "(i32.store (i32.const 0) (i32.add (i32.load (i32.const 0)) (i32.const 1)))";
    let second_status = |version: &str, grant: &str| {
        let component = &format!(r#"(@producers (processed-by "ComponentizeJS" "{version}"))"#);
        let app =
            App::single(Tiny { component, code, ..Tiny::OK }.build(), &format!("{REUSE}\n{grant}"));
        // The second start has only the cached code to go by.
        let served = app.serve().kill().serve();
        [(); 2].map(|()| served.get("/").status)[1]
    };
    let grant = "allow_hosts = 'https://example.com'";
    assert_eq!(
        [
            second_status("0.19.3", grant),
            second_status("0.19.3", ""),
            second_status("0.20.0", grant)
        ],
        [201, 202, 202]
    );
}
