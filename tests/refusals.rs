//! Files that are not handlers: each is named with its cause and its fix, and changes nothing.

use crate::support::components::{Tiny, saying};
use crate::support::{App, Load};

fn bad_components() -> Vec<(Vec<u8>, [&'static str; 2])> {
    let assemble = |text: &str| wat::parse_str(text).unwrap();
    let with = |component, module| Tiny { component, module, ..Tiny::OK }.build();
    let import = r#"(import "acme:db/query@1.0.0" (instance (export "run" (func))))"#;
    let good = saying("good");
    vec![
        (b"<html>".into(), ["not WebAssembly", "`wrack build`"]),
        (Tiny::OK.text().into(), ["not WebAssembly", "`wrack build`"]),
        (Vec::new(), ["it is empty", "copy it again"]),
        (good[..good.len() / 2].into(), ["does not compile", "copy it again"]),
        (assemble("(module)"), ["a core module", "wasm32-wasip2"]),
        (assemble("(component)"), ["does not export `wrack:http/handler@0.1.0`", "handler!"]),
        (assemble(&Tiny::OK.text().replace("u16", "u32")), ["wrong type", "`wrack wit`"]),
        (with(import, ""), ["imports `acme:db/query@1.0.0`", "remove the import"]),
        (with("", "(func $s unreachable) (start $s)"), ["does not start", "`unreachable`"]),
        (with("", "(func $s (loop (br 0))) (start $s)"), ["does not start", "`timeout`"]),
        (with("", "(memory $huge 4000)"), ["does not start", "`memory`"]),
    ]
}

#[test]
fn at_the_start_each_is_one_line_and_a_failure() {
    for (component, [cause, fix]) in bad_components() {
        let app = App::single(component, "timeout = '1s'");
        assert_contains!(app.run(&["serve", "--listen", "0"]).error(), "app.wasm", cause, fix);
    }
}

#[test]
fn while_serving_each_is_logged_and_the_old_version_stays() {
    let served = App::single(saying("old"), "timeout = '2s'").serve();
    let load = Load::start(&served, "/");
    for (component, [cause, fix]) in bad_components() {
        let seen = served.log().len();
        served.app.write("app.wasm", component);
        crate::support::eventually(cause, || {
            let names_all = |line: &str| ["app.wasm", cause, fix].iter().all(|s| line.contains(s));
            served.log()[seen..].lines().any(names_all)
        });
    }
    served.app.write("app.wasm", saying("new"));
    served.await_answer("/", "new");
    assert_eq!(load.finish(), ["old", "new"]);
}
