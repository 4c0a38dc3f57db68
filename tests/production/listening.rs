//! TLS, Unix sockets and systemd's sockets, as other people's clients see them.

use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixListener;
use std::process::Command;

use crate::support::components::{probe, saying};
use crate::support::{App, Authority, Finished, Served, eventually, program};

const TLS: &str = "[tls]\ncertificate = 'cert.pem'\nkey = 'key.pem'";

fn curl(app: &App, args: &[&str]) -> Finished {
    Finished::from(
        Command::new("curl")
            .args(["-sS", "--noproxy", "*", "-m", "60"])
            .args(args)
            .current_dir(app.path("")),
    )
}

fn certify(app: &App, roots: &str) {
    let authority = Authority::new();
    let identity = authority.issue("127.0.0.1");
    app.write(roots, authority.pem());
    app.write("key.pem", identity.key);
    app.write("cert.pem", format!("\u{feff}{}", identity.certificate.replace('\n', "\r\n")));
}

fn fetch(served: &Served, roots: &str, flag: &str) -> Finished {
    curl(
        &served.app,
        &[
            flag,
            "--cacert",
            roots,
            "-w",
            " %{http_version}",
            &format!("https://{}/", served.address),
        ],
    )
}

#[test]
fn tls_offers_both_protocols_and_follows_its_files() {
    let Some(()) = program("curl") else { return };
    let app = App::single(probe(), &format!("{TLS}\n[server]\nheader_timeout = '2s'"));
    certify(&app, "old.pem");
    let served = app.serve();
    assert_contains!(fetch(&served, "old.pem", "--http2").success(), r#""scheme":"https""#, "} 2");
    assert_contains!(fetch(&served, "old.pem", "--http1.1").success(), "} 1.1");
    assert!(!served.connect().start("GET", "/", &[], "").rest().starts_with(b"HTTP"));
    assert_eq!(served.connect().rest(), b"");

    for (count, (file, content)) in
        [("key.pem", Authority::new().issue("a").key), ("cert.pem", "junk".into())]
            .into_iter()
            .enumerate()
    {
        served.app.write(file, content);
        served.await_log("the old TLS certificate stays", count + 1);
        fetch(&served, "old.pem", "--http2").success();
    }
    assert_contains!(served.log(), "key.pem is not the key of", "cert.pem is not a PEM file");
    assert_contains!(
        served.app.run(&["serve", "--listen", "0", "--state", "other"]).error(),
        "cert.pem is not a PEM file"
    );

    certify(&served.app, "new.pem");
    eventually("the new certificate", || fetch(&served, "new.pem", "--http2").status.success());
    assert!(!fetch(&served, "old.pem", "--http2").status.success());
}

#[test]
fn h2load_has_every_request_answered() {
    let Some(()) = program("h2load") else { return };
    let app = App::single(saying("hello"), TLS);
    certify(&app, "roots.pem");
    let served = app.serve();
    let url = format!("https://{}/", served.address);
    let report =
        Finished::from(Command::new("h2load").args(["-n", "2000", "-c", "4", "-m", "25", &url]))
            .success();
    assert_contains!(report, "Application protocol: h2", "2000 succeeded, 0 failed", "2000 2xx");
}

#[test]
fn a_unix_socket_is_served_and_replaced_after_a_crash() {
    let Some(()) = program("curl") else { return };
    let mut app = App::single(probe(), "");
    for _ in 0..2 {
        let served = app.launch(&mut app.command(&[], &["serve", "--listen", "unix:app.sock"]));
        assert_contains!(
            curl(&app, &["--unix-socket", "app.sock", "localhost/"]).success(),
            r#""client-ip":"127.0.0.1""#
        );
        app = served.kill();
    }
}

#[test]
fn a_socket_from_systemd_is_served() {
    let Some(()) = program("curl") else { return };
    let app = App::single(saying("hello"), "");
    let tcp = TcpListener::bind("127.0.0.1:0").unwrap();
    let unix = UnixListener::bind(app.path("app.sock")).unwrap();
    let url = tcp.local_addr().unwrap().to_string();
    for (socket, args) in [
        (OwnedFd::from(tcp), &[&*url][..]),
        (unix.into(), &["--unix-socket", "app.sock", "localhost"]),
    ] {
        // As systemd does it: the socket is descriptor 3, and two variables say so.
        let launcher =
            ["sh", "-c", r#"exec 3<&0 </dev/null; LISTEN_FDS=1 LISTEN_PID=$$ exec "$0" "$@""#];
        let _served =
            app.launch(app.command(&launcher, &["serve", "--listen", "127.0.0.1:0"]).stdin(socket));
        assert_eq!(curl(&app, args).success(), "hello");
    }
}
