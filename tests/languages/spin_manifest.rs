//! How `spin.toml` is read.

use super::spin::SPIN_5;
use crate::apps::host;
use crate::support::components::saying;
use crate::support::{App, Upstream};

const START: &str = "spin_manifest_version = 2\n[application]\nname = 'app'\n";

fn app(rest: &str) -> App {
    App::source().with("spin.toml", format!("{START}{rest}"))
}

#[test]
fn files_hosts_and_private_components_work_served_or_deployed() {
    let (_upstream, origin) = Upstream::echoing();
    let app = app(&format!(
        r#"
        [[trigger.http]]
        route = "/exact"
        component = "front"
        [[trigger.http]]
        route = {{ private = true }}
        component = "back"

        [component.front]
        source = "5.wasm"
        files = ["notes/*.txt", {{ source = "one.txt", destination = "/etc/renamed" }}]
        exclude_files = ["notes/secret*"]
        environment = {{ PRICE = "${{5}}" }}
        allowed_outbound_hosts = ["{origin}", "http://back.spin.internal"]

        [component.back]
        source = "built.wasm"
        files = [{{ source = "notes", destination = "/" }}]
        build = {{ command = ["true", "cp ../5.wasm ../built.wasm"], workdir = "notes" }}
        "#
    ));
    let app = app
        .with("5.wasm", &*SPIN_5)
        .with("one.txt", "one")
        .with("notes/a.txt", "a")
        .with("notes/secret.txt", "s");
    let steps = [
        ("path", "/exact"),
        ("file | /notes/a.txt", "a"),
        ("file | /etc/renamed", "one"),
        ("file | /notes/secret.txt", "error"),
        ("environment | PRICE", "${5}"),
        ("fetch | http://back.spin.internal/inner | path", "/inner"),
        ("fetch | http://127.0.0.1:1/ | path", "error"),
    ];
    let served = app.clone().serve_with(&[], &["spin.toml"]);
    served.expect_steps("/exact", &steps);
    assert_contains!(
        served.request("POST", "/exact", &[], format!("fetch | {origin}/there | sent")).text(),
        "at /there"
    );
    assert_eq!([served.get("/exact/below").status, served.get("/").status], [404, 404]);

    let host = host(&format!("path = '/shop'\nallow_hosts = ['{origin}']")).serve();
    host.app.run(&["deploy", "shop", &app.path("").display().to_string()]).success();
    host.expect_steps("/shop/exact", &steps);
    host.expect_steps("/shop/exact", &[("header | x-forwarded-prefix", "/shop")]);
}

#[test]
fn all_that_is_not_supported_is_named_at_once() {
    let app = app(r#"
        [[trigger.redis]]
        channel = "news"
        component = "one"
        [[trigger.http]]
        route = "/..."
        component = "one"
        executor = { type = "wagi" }
        [[trigger.http]]
        route = "/gone"
        static_response = { status_code = 410 }

        [component.one]
        source = { package = "some:app", version = "1.0.0" }
        ai_models = ["llama2-chat"]
        allowed_outbound_hosts = ["postgres://db", "http://self"]
        dependencies = { "some:library" = "1" }
        "#);
    assert_contains!(
        app.run(&["check"]).error(),
        "spin.toml:5: Wrack does not support ",
        "the `redis` trigger",
        "the `wagi` executor",
        "`static_response`",
        "a `source` from a registry, in the component `one`",
        "`ai_models`",
        "`dependencies`",
        "requests to `postgres://db`",
        "requests to `http://self`"
    );
}

#[test]
fn a_mistake_is_shown_at_its_line() {
    let trigger = "[[trigger.http]]\nroute = '/'\ncomponent = 'one'\n";
    for (rest, problem) in [
        ("", "spin.toml:4: there is no [component.one]"),
        ("[component.one]\n", "spin.toml:7: missing key `source`"),
        (
            "[component.one]\nsource = 'a'\nvariables.a = '{{ b }}'",
            "`b` is not among the [variables]",
        ),
        (
            "[component.one]\nsource = { url = 'https://example.com/a', digest = 'md5:0' }",
            "a `digest` is",
        ),
        (
            "[component.one]\nsource = 'a'\nfiles = [{ source = 'absent', destination = '/' }]",
            "`absent` does not exist",
        ),
    ] {
        assert_contains!(app(&format!("{trigger}{rest}")).run(&["routes"]).error(), problem);
    }
    let first = App::source().with("spin.toml", "spin_manifest_version = '1'\nname = 'old'");
    assert_contains!(first.run(&["routes"]).error(), "only version 2");
}

#[test]
fn a_source_with_a_url_is_downloaded_and_held_to_its_digest() {
    use sha2::{Digest, Sha256};
    let files = App::new("[[middleware]]\nuse = 'static'\ndir = 'public'")
        .with("public/it's.wasm", saying("fetched"))
        .serve();
    let with = |content: &[u8]| {
        let source = format!(
            "url = \"http://{}/it's.wasm\", digest = 'sha256:{:x}'",
            files.address,
            Sha256::digest(content)
        );
        app(&format!("[[trigger.http]]\nroute = '/...'\ncomponent = {{ source = {{ {source} }} }}"))
            .run(&["call", "/"])
    };
    assert_eq!(with(&saying("fetched")).success(), "fetched");
    assert_contains!(with(b"other").failure(), "did NOT match");
}

#[test]
fn files_never_reach_secrets_or_other_folders_through_links() {
    use std::os::unix::fs::symlink;
    let with_files = |files: &str| {
        let trigger = "[[trigger.http]]\nroute = '/'\ncomponent = 'one'";
        app(&format!("{trigger}\n[component.one]\nsource = 'a.wasm'\nfiles = [{files}]"))
            .with("a.wasm", saying("hi"))
            .with(".env", "A=b")
    };
    let whole = with_files("{ source = '.', destination = '/' }");
    whole.run(&["routes"]).success();
    assert!(
        whole.path(".spin/wrack/files/one/a.wasm").exists()
            && !whole.path(".spin/wrack/files/one/.env").exists()
    );

    let linked = with_files("'*.txt'");
    symlink(".env", linked.path("notes.txt")).unwrap();
    assert_contains!(
        linked.run(&["pack", "-o", "out"]).error(),
        "`notes.txt` leads outside the app, or to its secrets"
    );

    let elsewhere = App::source().with("files/one/precious", "");
    let planted = with_files("'*.wasm'").with(".spin/other", "");
    symlink(elsewhere.path(""), planted.path(".spin/wrack")).unwrap();
    assert_contains!(planted.run(&["routes"]).error(), ".spin/wrack is a link");
    assert!(elsewhere.path("files/one/precious").exists());
}

#[test]
fn files_that_a_build_makes_are_packed() {
    let component = "source = 'a.wasm'\nfiles = ['dist/*']\nbuild.command = 'cp b.wasm a.wasm && echo > dist/made.html'";
    let app = app(&format!(
        "[[trigger.http]]\nroute = '/'\ncomponent = 'one'\n[component.one]\n{component}"
    ));
    assert_contains!(
        app.with("b.wasm", saying("hi")).run(&["inspect", "spin.toml"]).success(),
        "dist/made.html"
    );
}
