//! Components from a real registry on loopback, and from one that asks for a token.

use std::fs;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, OnceLock};

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::apps::{host, site};
use crate::support::components::saying;
use crate::support::{App, Connection, Finished, Upstream, eventually, program};

/// `me:secret`
const LOGIN: &str = "bWU6c2VjcmV0";

fn digest(bytes: &[u8]) -> String {
    format!("sha256:{:x}", Sha256::digest(bytes))
}

fn manifest(config: &[u8], layer: &[u8], kind: &str) -> String {
    let describe = |kind, bytes: &[u8]| json!({ "mediaType": kind, "digest": digest(bytes), "size": bytes.len() });
    let config = describe("application/vnd.wasm.config.v0+json", config);
    let layer = describe(kind, layer);
    json!({ "schemaVersion": 2, "mediaType": "application/vnd.oci.image.manifest.v1+json", "config": config, "layers": [layer] }).to_string()
}

struct Registry {
    address: SocketAddr,
    files: App,
    child: Child,
}

impl Registry {
    fn start() -> Option<Self> {
        program("docker-registry")?;
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let config = format!(
            "version: 0.1\nstorage: {{ filesystem: {{ rootdirectory: data }} }}\nhttp: {{ addr: '{address}' }}\n\
             auth: {{ htpasswd: {{ realm: test, path: users }} }}"
        );
        let files = App::empty()
            .with("config.yml", config)
            .with("users", format!("me:{}", bcrypt::hash("secret", 4).unwrap()));
        let mut command = Command::new("docker-registry");
        command
            .args(["serve", "config.yml"])
            .current_dir(files.path(""))
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let registry = Self { address, files, child: command.spawn().unwrap() };
        eventually("the registry", || TcpStream::connect(address).is_ok());
        Some(registry)
    }

    /// Returns the manifest's digest.
    fn push(&self, tag: &str, component: &[u8], kind: &str) -> String {
        let send = |method, url: &str, kind: &str, body: &[u8]| {
            let headers =
                [&*format!("authorization: Basic {LOGIN}"), &format!("content-type: {kind}")];
            let reply = Connection::new(self.address).start(method, url, &headers, body).reply();
            assert!(reply.status < 300, "{}", reply.text());
            reply.header("location").unwrap().trim_start_matches("http://localhost").to_owned()
        };
        let config = br#"{"architecture":"wasm","os":"wasip2"}"#;
        for blob in [config, component] {
            let upload = send("POST", "/v2/team/app/blobs/uploads/", "text/plain", b"");
            send(
                "PUT",
                &format!("{upload}&digest={}", digest(blob)),
                "application/octet-stream",
                blob,
            );
        }
        let manifest = manifest(config, component, kind);
        send(
            "PUT",
            &format!("/v2/team/app/manifests/{tag}"),
            "application/vnd.oci.image.manifest.v1+json",
            manifest.as_bytes(),
        );
        digest(manifest.as_bytes())
    }

    /// Changes a byte of a blob on the registry's disk.
    fn damage(&self, digest: &str, from: &str, to: &str) {
        let hex = &digest[7..];
        let file = self
            .files
            .path(format!("data/docker/registry/v2/blobs/sha256/{}/{hex}/data", &hex[..2]));
        let mut bytes = fs::read(&file).unwrap();
        let at = bytes.windows(from.len()).position(|window| window == from.as_bytes()).unwrap();
        bytes[at..at + to.len()].copy_from_slice(to.as_bytes());
        fs::write(file, bytes).unwrap();
    }
}

impl Drop for Registry {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

const DOCKER: &[&str] = &["env", "DOCKER_CONFIG=docker"];

#[test]
fn a_component_is_pulled_verified_and_kept() {
    let Some(registry) = Registry::start() else { return };
    let at = |version: &str| format!("oci://{}/team/app{version}", registry.address);
    registry.push("latest", &saying("first"), "application/wasm");
    let pinned = registry.push("v2", &saying("second"), "application/wasm");
    registry.push("image", b"tar", "application/vnd.oci.image.layer.v1.tar");

    let app = App::new(&format!(
        "[handlers.app]\ncomponent = '{}'\n[[routes]]\npath = '/'\nhandler = 'app'",
        at("")
    ));
    assert_contains!(Finished::from(&mut app.command(DOCKER, &["check"])).error(), "docker login");
    app.write(
        "docker/config.json",
        json!({ "auths": { format!("http://{}/v2/", registry.address): { "auth": LOGIN } } })
            .to_string(),
    );
    let served = app.serve_with(DOCKER, &[]);
    let deploy = |version: &str| {
        Finished::from(&mut served.app.command(DOCKER, &["deploy", "app", &at(version)]))
    };
    assert_eq!(served.get("/").text(), "first");
    deploy(&format!("@{pinned}")).success();
    assert_eq!(served.get("/").text(), "second");

    assert_contains!(deploy(":v3").error(), "no such name, tag or digest");
    assert_contains!(deploy(":image").error(), "not a wasm artifact");
    registry.damage(&digest(&saying("first")), "first", "worst");
    assert_contains!(deploy(":latest").error(), "the component has the digest");
    registry.damage(&pinned, "v0+json", "v1+json");
    assert_contains!(deploy(&format!("@{pinned}")).error(), "the manifest has the digest");
    assert_eq!(served.metric("wrack_instances"), Some(0.0));

    let restarted = served.kill().serve_with(DOCKER, &[]);
    assert_eq!(restarted.get("/").text(), "second");
    restarted.await_log("cannot pull", 1);
}

#[test]
fn a_token_is_got_with_a_helpers_login_and_kept_from_the_blob_store() {
    // Text, since that is all that these servers send.
    let component = "\0asm\r\0\x01\0";
    let store = Upstream::new(None, move |_| (200, String::new(), component.into()));
    let tokens = Upstream::new(None, |_| (200, String::new(), r#"{"token": "granted"}"#.into()));
    let store_port = store.port;
    let tokens_port = tokens.port;
    let asked = Arc::new(OnceLock::new());
    let registry = Upstream::new(None, move |path| match path {
        _ if asked.set(()).is_ok() => (
            401,
            format!(
                "www-authenticate: Bearer realm=\"http://127.0.0.1:{tokens_port}/t\",service=\"s\"\r\n"
            ),
            String::new(),
        ),
        "/v2/app/manifests/v1" => {
            (200, String::new(), manifest(b"{}", component.as_bytes(), "application/wasm"))
        }
        _ => (307, format!("location: http://127.0.0.1:{store_port}/blob\r\n"), String::new()),
    });
    let app = App::empty().with("docker/config.json", r#"{"credsStore": "test"}"#).with(
        "docker-credential-test",
        "#!/bin/sh\necho '{\"Username\": \"me\", \"Secret\": \"secret\"}'",
    );
    fs::set_permissions(app.path("docker-credential-test"), fs::Permissions::from_mode(0o755))
        .unwrap();

    let mut inspect = app.command(
        &["/usr/bin/env", "DOCKER_CONFIG=docker", "PATH=."],
        &["inspect", &format!("oci://127.0.0.1:{}/app:v1", registry.port)],
    );
    assert_contains!(Finished::from(&mut inspect).success(), "a component, but not a handler");
    assert_contains!(tokens.received(), "GET /t?service=s&scope=repository%3Aapp%3Apull", LOGIN);
    assert!(
        registry.received().contains("Bearer granted") && !store.received().contains("granted")
    );
}

#[test]
fn an_app_is_pushed_and_deployed_from_the_registry() {
    let Some(registry) = Registry::start() else { return };
    let login = json!({ "auths": { registry.address.to_string(): { "auth": LOGIN } } }).to_string();
    let source = site("one").with("docker/config.json", &login);
    let tagged = format!("oci://{}/team/shop:v1", registry.address);
    let pushed = Finished::from(&mut source.command(DOCKER, &["pack", "-o", &tagged])).success();
    let pinned = pushed.split_whitespace().last().unwrap();
    assert_contains!(pinned, tagged, "@sha256:");

    let served = host("").with("docker/config.json", &login).serve();
    let deploy = |from| Finished::from(&mut served.app.command(DOCKER, &["deploy", "shop", from]));
    deploy(&tagged).success();
    assert_eq!(served.site_version(&[]), "one");
    assert_contains!(deploy(pinned).success(), "nothing to change");
}

#[test]
fn a_component_that_is_pinned_by_its_digest_is_not_pulled_again() {
    let Some(registry) = Registry::start() else { return };
    let pinned = registry.push("v1", &saying("pinned"), "application/wasm");
    let address = registry.address;
    let manifest = |token: &str| {
        format!(
            "handlers.app.component = 'oci://{address}/team/app@{pinned}'\n\
             routes = [{{ path = '/', handler = 'app' }}]\n\
             middleware = [{{ use = 'token-auth', tokens = ['{token}'] }}]"
        )
    };
    let login = json!({ "auths": { address.to_string(): { "auth": LOGIN } } }).to_string();
    let served =
        App::new(&manifest("old")).with("docker/config.json", login).serve_with(DOCKER, &[]);

    drop(registry);
    let silent = TcpListener::bind(address).unwrap();
    served.app.write("wrack.toml", manifest("new"));
    served.await_log("the app is reloaded", 1);
    assert_eq!(served.request("GET", "/", &["authorization: Bearer old"], "").status, 401);
    let served = served.kill().serve_with(DOCKER, &[]);
    assert_eq!(served.request("GET", "/", &["authorization: Bearer new"], "").text(), "pinned");
    silent.set_nonblocking(true).unwrap();
    assert!(silent.accept().is_err(), "the registry was asked");
}

#[test]
fn a_token_service_may_redirect_and_its_own_trouble_is_named() {
    for (status, problem) in [
        (429, "token service answered 429"),
        (503, "token service answered 503"),
        (401, "docker login"),
    ] {
        let tokens = Upstream::new(None, move |path| match path {
            "/auth/moved" => (status, String::new(), String::new()),
            _ => (307, "location: moved\r\n".into(), String::new()),
        });
        let challenge = format!(
            "www-authenticate: Bearer realm=\"http://127.0.0.1:{}/auth/token\"\r\n",
            tokens.port
        );
        let registry = Upstream::new(None, move |_| (401, challenge.clone(), String::new()));
        let reference = format!("oci://127.0.0.1:{}/app:v1", registry.port);
        let app = App::empty();
        let mut inspect = app.command(&["env", "DOCKER_CONFIG=."], &["inspect", &reference]);
        assert_contains!(Finished::from(&mut inspect).error(), problem);
    }
}
