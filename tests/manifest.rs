//! `wrack.toml` and `.env`: what loads, and what each mistake is called.

use serde_json::{Value, json};

use crate::support::components::{probe, saying};
use crate::support::{App, Finished};

#[test]
fn a_mistake_is_one_line_with_the_file_the_line_and_the_fix() {
    let route = |lines: &str| format!("[handlers.blog]\n[[routes]]\n{lines}");
    let handler = |line: &str| format!("# comment\n[handlers.blog]\n{line}");
    for (manifest, line, problem) in [
        ("lisen = 'x'".into(), 1, "unknown key `lisen`; did you mean `listen`?"),
        ("# nothing".into(), 1, "the manifest is empty"),
        ("\nlisten =\u{a0}'a'".into(), 2, "the line has U+00A0"),
        ("\n[[route]]".into(), 2, "unknown key `route`; did you mean `routes`?"),
        ("[server]\nidle = '1s'".into(), 2, "did you mean `idle_timeout`?"),
        ("\n\nlisten = \"open".into(), 3, "string"),
        ("listen = 'a'\nlisten = 'b'".into(), 2, "duplicate key"),
        ("[routes]\npath = '/'".into(), 1, "expected a list"),
        ("\nhandlers_dir = 'none'".into(), 2, "cannot read none"),
        ("\n[handlers.'../x']".into(), 2, "a name is up to 64 letters"),
        (handler("tiemout = '1s'"), 3, "unknown key `tiemout`; did you mean `timeout`?"),
        (handler("concurrency = 1"), 3, "did you mean `max_concurrency`?"),
        (handler("listen = '80'"), 3, "it belongs above the first table or under [admin]"),
        (
            handler("max_instances = 1"),
            3,
            "unknown key `max_instances` here; it belongs under [limits]",
        ),
        (handler("exact = true"), 3, "it belongs under [[routes]]"),
        (route("isolation = 'reuse'"), 3, "it belongs under [handlers.NAME]"),
        (handler("timeout = 30"), 3, "`30` is not a time above zero with a unit"),
        (handler("memory = 'lots'"), 3, "`lots` is not a size"),
        (handler("max_concurrency = 0"), 3, "`0` is not a whole number above zero"),
        (handler("isolation = 'none'"), 3, "\"request\" or \"reuse\""),
        (handler("dirs.a = { path = '.', writeable = true }"), 3, "did you mean `writable`?"),
        (handler("env.A = '${WRACK_UNSET}'"), 3, "WRACK_UNSET is not set"),
        (handler("dirs.'/data' = 'none'"), 2, "cannot open the folder none"),
        (handler("component = 'a'\ncrate = 'b'"), 2, "not both"),
        ("\ntrusted_proxies = ['proxy']".into(), 2, "the trusted proxy `proxy`"),
        ("[log]\nrotate = 'weekly'".into(), 2, "`weekly` is not"),
        (route("path = '/'"), 2, "missing key `handler`"),
        (route("path = '/'\nhandler = 'blgo'"), 2, "no handler named `blgo`; did you mean `blog`?"),
        (route("path = '/'\nhandler = []"), 2, "names no handler"),
        (route("path = '/'\nhandler = 'blog'\nmethods = []"), 2, "`methods` is empty"),
        (route("path = '/'\nhandler = 'blog'\nmethods = 'GET, PUT'"), 5, "not an HTTP method"),
        (route("path = \"blog\\n\"\nhandler = 'blog'"), 2, "must start with `/`"),
        (
            route("path = '/{a}'\nhandler = 'blog'\n[[routes]]\npath = '/{b}/'\nhandler = 'blog'"),
            5,
            "ties with the route `/{a}`",
        ),
        (format!("a = {}", "[".repeat(100_000)), 1, "recurs"),
    ] {
        let error = App::new(&manifest).run(&["check"]).error();
        assert_contains!(error, format!("error: wrack.toml:{line}: "), problem);
    }
}

fn granted(app: &App, variables: &[(&str, &str)]) -> Value {
    let mut command = app.command(&[], &["call", "/env"]);
    serde_json::from_str(&Finished::from(command.envs(variables.iter().copied())).success())
        .unwrap()
}

#[test]
fn variables_come_from_the_environment_then_dotenv_then_the_default() {
    let settings =
        "max_concurrency = '${N:-2}'\nenv.ALL = '${A}/${B}/${C:-c}/$${D}'\nenv.RAW = '${RAW}'";
    let app = App::single(probe(), settings).with(".env", "A=file\nX='b '\nexport B=${X}$b\n");
    let toml = "'\ndirs.'/' = '/'\n# ${A}";
    let expected = json!({ "ALL": "shell/b $b/c/${D}", "RAW": toml });
    assert_eq!(granted(&app, &[("A", "shell"), ("RAW", toml)]), expected);
}

#[test]
fn files_load_as_windows_editors_save_them() {
    let manifest = "[handlers.app]\ncomponent = 'app.wasm'\nmemory = '128 mib'\nmax_body = '1MB'\n\
                    env.A = 'é${A}'\n[[routes]]\npath = '/'\nhandler = 'app'\n";
    let marked = |text: &str| format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf8 = |text: &str| marked(text).into_bytes();
    let utf16 = |text: &str| marked(text).encode_utf16().flat_map(u16::to_le_bytes).collect();
    for save in [&utf8 as &dyn Fn(&str) -> Vec<u8>, &utf16] {
        let app = App::empty().with("app.wasm", probe());
        let app = app.with("wrack.toml", save(manifest)).with(".env", save("A=ü\nB=2\n"));
        assert_eq!(granted(&app, &[]), json!({ "A": "éü" }));
    }
}

#[test]
fn a_bad_dotenv_is_located_without_showing_its_secrets() {
    let app = App::new("handlers.app.env.A = '${A}'");
    for dotenv in [&b"B=1\nA=\"hunter2\n"[..], b"B=1\nhunter2 A\n", b"B=1\nA=hunter2\xe9"] {
        app.write(".env", dotenv);
        let error = app.run(&["check"]).error();
        assert_contains!(error, ".env:2: ");
        assert!(!error.contains("hunter2"), "{error}");
    }
}

#[test]
fn paths_are_relative_to_the_manifest() {
    let manifest = "handlers.a.component = '${FILE}'\nroutes = [{ path = '/', handler = 'a' }]";
    let app = App::empty().with("site/live.toml", manifest).with("site/.env", "FILE=a.wasm");
    let app = app.with("site/a.wasm", saying("inner")).with("a.wasm", saying("outer"));
    assert_eq!(app.run(&["call", "/", "--app", "site/live.toml"]).success(), "inner");
}

#[test]
fn a_dotenv_value_is_as_written_and_has_the_manifests_variables() {
    let dotenv = "JSON={\"a\":1}\nURL=postgres://app:${WRACK_UNSET}@db/app\nCOPY=${URL}\n\
        MIXED=\"${WRACK_UNSET:-x} ${JSON} $${A}\"'${A}'\n";
    let using =
        |name: &str| App::single(probe(), &format!("env.V = '${{{name}}}'")).with(".env", dotenv);
    assert_eq!(granted(&using("JSON"), &[]), json!({ "V": r#"{"a":1}"# }));
    assert_eq!(granted(&using("MIXED"), &[]), json!({ "V": r#"x {"a":1} ${A}${A}"# }));
    for name in ["URL", "COPY:-default"] {
        assert_contains!(
            using(name).run(&["check"]).error(),
            ".env:2: in URL, the variable WRACK_UNSET is not set"
        );
    }

    let doubling = "A=${A:-0123456789}${A:-}\n".repeat(40);
    let app = App::new("handlers.app.env.A = '${A}'").with(".env", doubling);
    assert_contains!(app.run(&["check"]).error(), "over 16 MiB");
}
