//! No spelling of a path or a host gets around the middleware that guards it.

use std::cell::Cell;

use percent_encoding::percent_decode_str;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::App;
use crate::support::components::{probe, saying};

/// `text` with any of its characters escaped, in either case, or escaped twice.
fn spelling(text: &'static str) -> impl Strategy<Value = String> {
    let spell = |c: char| {
        let escaped =
            |style: fn(u8) -> String| Just(c.to_string().bytes().map(style).collect::<String>());
        prop_oneof![
            30 => Just(c.to_string()),
            4 => escaped(|byte| format!("%{byte:02x}")),
            4 => escaped(|byte| format!("%{byte:02X}")),
            1 => escaped(|byte| format!("%25{byte:02x}")),
        ]
    };
    text.chars().map(spell).collect::<Vec<_>>().prop_map(|pieces| pieces.concat())
}

fn url() -> impl Strategy<Value = String> {
    let joint = || prop_oneof![8 => Just("/".into()), 3 => r"(//|/\./|/x/\.\./|/%2e/|/x/%2E%2e/)", 1 => r"(%2f|%5c|\\|/\.\./|;/|/%00)"];
    let targets: [&[_]; 5] = [
        &["app", "admin"],
        &["app", "é@", "x"],
        &["files", "private", "a.txt"],
        &["files", "docs"],
        &["files", "key.txt"],
    ];
    let path = proptest::sample::select(targets.to_vec()).prop_flat_map(move |segments| {
        segments
            .iter()
            .map(|segment| (joint(), spelling(segment)).prop_map(|(joint, text)| joint + &text))
            .collect::<Vec<_>>()
    });
    (path, r"(|||/|/\.|/x/\.\.|\.json|%2ejson|\.gz|/index\.html|\?a|#a|;a|%20)")
        .prop_map(|(path, end)| format!("/{}{end}", path.concat()))
}

#[test]
fn what_a_token_reaches_under_a_guarded_name_is_never_reached_without_one() {
    let guard =
        |scope: &str| format!("[[middleware]]\nuse = 'token-auth'\ntokens = 't'\n{scope}\n");
    let paths =
        ["/app/admin", "/app/é@", "/files/private", "/files/docs/index.html", "/files/key.txt"];
    let guards = paths.map(|path| guard(&format!("path = '{path}'"))).concat()
        + &guard("host = '*.inner.test'");
    let manifest = format!(
        "handlers = {{ app = {{ component = 'app.wasm', isolation = 'reuse' }}, inner.component = 'inner.wasm' }}
         routes = [{{ path = '/app', handler = 'app' }}, {{ path = '/', host = 'a.inner.test', handler = 'inner' }}]
         {guards}
         [[middleware]]\nuse = 'static'\npath = '/files'\ndir = 'files'"
    );
    let mut app =
        App::new(&manifest).with("app.wasm", probe()).with("inner.wasm", saying("guarded"));
    for file in ["private/a.txt", "docs/index.html", "key.txt", "key.txt.gz"] {
        app = app.with(&format!("files/{file}"), "guarded");
    }
    let served = app.serve();

    let reaches_guarded = |url: &str, headers: &[&str]| {
        let reply = served.request("GET", url, headers, "");
        if reply.header("content-type") != Some("application/json") {
            return reply.body == b"guarded";
        }
        let echo = reply.json();
        let first = echo["path"].as_str().unwrap().split('/').nth(1).unwrap_or_default();
        matches!(
            percent_decode_str(first).decode_utf8_lossy().split('.').next(),
            Some("admin" | "é@")
        )
    };
    let host = prop_oneof![4 => Just("localhost".into()), 1 => r"(u@)?[aA](\.|%2e)[iI]nner\.tes[tT]\.{0,2}(:|:80|:080|:80:80| )?"];
    let reached = Cell::new(0);
    let config = Config {
        cases: 3000,
        rng_seed: RngSeed::Fixed(9292),
        failure_persistence: None,
        ..Config::default()
    };
    let outcome =
        TestRunner::new(config).run(&(url(), host, any::<bool>()), |(url, host, in_url)| {
            let (url, header) = if in_url {
                (format!("http://{}{url}", host.trim()), "host: localhost".into())
            } else {
                (url, format!("host: {host}"))
            };
            prop_assert!(!reaches_guarded(&url, &[&header]));
            reached.set(
                reached.get()
                    + u32::from(reaches_guarded(&url, &[&header, "authorization: Bearer t"])),
            );
            Ok(())
        });
    outcome.unwrap();
    assert!(reached.get() > 750, "only {} spellings led anywhere", reached.get());
    assert_eq!(served.get("/app/administrator").status, 200);
}
