//! Managing apps from another machine: TLS, tokens, and certificates chosen by name.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Command, Stdio};

use super::{host, site};
use crate::support::components::{padded, saying};
use crate::support::{App, Authority, Finished, Served, eventually, program};

/// A host with two apps, whose admin API is on TLS, and that API's URL.
fn remote_host(authority: &Authority) -> (Served, String) {
    let identity = authority.issue("127.0.0.1");
    let mut served = host(
        "token = 'for-shop'\n[apps.other]\npath = '/other'\n[admin]\nlisten = '127.0.0.1:0'\n\
         token = 'for-all'\nread_token = 'to-read'\ncertificate = 'cert.pem'\nkey = 'key.pem'",
    )
    .with("cert.pem", identity.certificate)
    .with("key.pem", identity.key)
    .serve();
    let mut lines = (&mut served.stdout).lines().map(Result::unwrap);
    let url = lines.find_map(|line| line.strip_prefix("The admin API is on ").map(String::from));
    (served, url.unwrap())
}

#[test]
fn each_token_does_what_it_is_for_over_tls() {
    let authority = Authority::new();
    let (served, url) = remote_host(&authority);
    let laptop = site("one").with("roots.pem", authority.pem());
    let run = |token: &str, args: &[&str]| {
        let mut command = laptop.command(&[], args);
        command.args(["--admin", &url, "--cacert", "roots.pem"]).env("WRACK_ADMIN_TOKEN", token);
        Finished::from(&mut command)
    };
    run("for-shop", &["deploy", "shop", "."]).success();
    run("for-all", &["deploy", "other", "."]).success();
    assert_eq!(served.site_version(&[]), "one");

    let status = run("for-shop", &["status", "--json"]).success();
    assert!(status.contains("shop") && !status.contains("other"), "{status}");
    for args in [&["deploy", "other", "."][..], &["remove", "other"], &["versions", "absent"]] {
        assert_contains!(run("for-shop", args).error(), "only for the app `shop`");
    }
    assert_contains!(run("to-read", &["status"]).success(), "shop", "other");
    for args in [&["deploy", "shop", "."][..], &["rollback", "shop"], &["remove", "shop"]] {
        assert_contains!(run("to-read", args).error(), "read-only");
    }
    assert_contains!(run("guess", &["status"]).error(), "token");
    assert_eq!(served.get("/other").text(), "one");

    laptop.write("roots.pem", Authority::new().pem());
    assert_contains!(run("for-all", &["status"]).error(), "cannot speak TLS");
}

fn curl(app: &App, args: &[&str]) -> Finished {
    let mut curl = Command::new("curl");
    curl.args(["-sS", "--noproxy", "*", "-m", "60", "--cacert", "roots.pem"]).args(args);
    Finished::from(curl.current_dir(app.path("")))
}

#[test]
fn an_apps_token_reads_no_other_metrics_or_stores() {
    let Some(()) = program("curl") else { return };
    let authority = Authority::new();
    let (served, url) = remote_host(&authority);
    served.app.write("roots.pem", authority.pem());
    let status = |token: &str, path: &str| {
        let header = format!("authorization: Bearer {token}");
        let url = format!("{url}{path}");
        curl(&served.app, &["-H", &header, "-o", "answer", "-w", "%{http_code}", &url]).success()
    };
    assert_eq!([status("to-read", "/metrics"), status("for-shop", "/metrics")], ["200", "403"]);
    for token in ["to-read", "for-shop"] {
        assert_eq!(status(token, "/kv/other%2Fpages"), "403");
    }
}

#[test]
fn a_certificate_is_chosen_by_name_and_follows_its_own_files() {
    let Some(()) = program("curl") else { return };
    let table = |name| format!("[[tls]]\ncertificate = '{name}.pem'\nkey = '{name}.key'\n");
    let app = host(&[table("a"), table("b")].concat());
    let authority = Authority::new();
    app.write("roots.pem", authority.pem());
    let certify = |file: &str, name| {
        let identity = authority.issue(name);
        app.write(&format!("{file}.key"), identity.key);
        app.write(&format!("{file}.pem"), identity.certificate);
    };
    certify("a", "a.test");
    certify("b", "*.b.test");
    let served = app.clone().serve();
    served.send(&site("one"), &[]).success();

    let is_trusted = |name: &str| {
        let place = format!("{name}:{}", served.address.port());
        let resolve = format!("{place}:127.0.0.1");
        curl(&app, &["--resolve", &resolve, &format!("https://{place}/")]).stdout == "one"
    };
    assert_eq!(["a.test", "www.b.test", "c.test"].map(is_trusted), [true, true, false]);
    certify("b", "c.test");
    eventually("the new certificate", || is_trusted("c.test"));
    assert_eq!(["a.test", "www.b.test"].map(is_trusted), [true, false]);
}

#[test]
fn a_slow_upload_shows_how_far_it_has_come() {
    let never_reading = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = never_reading.local_addr().unwrap().to_string();
    let laptop = App::source().with("large.wasm", padded(&saying(""), 32 << 20));
    let mut command = laptop.command(&[], &["deploy", "app", "large.wasm", "--admin", &address]);
    let mut deploy =
        command.env("WRACK_ADMIN_TOKEN", "any").stderr(Stdio::piped()).spawn().unwrap();
    let line = BufReader::new(deploy.stderr.take().unwrap()).lines().next().unwrap().unwrap();
    deploy.kill().and_then(|()| deploy.wait()).unwrap();
    assert_contains!(line, "Uploading large.wasm: ", " of 32.0 MiB (");
}
