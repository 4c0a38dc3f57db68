//! The admin API itself: its sockets, its token, and what it refuses.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;

use crate::support::components::{probe, saying};
use crate::support::{App, Connection, Finished, Served};

const TOKEN: &str = "authorization: Bearer hunter2";

fn serve_on_tcp() -> (Served, SocketAddr) {
    let admin = "[admin]\nlisten = '127.0.0.1:0'\ntoken = '${TOKEN}'";
    let mut served = App::single(saying("old"), admin).with(".env", "TOKEN=hunter2").serve();
    let address = served.admin_address();
    (served, address)
}

#[test]
fn on_tcp_it_is_apart_from_public_traffic_and_needs_the_token() {
    let (served, admin) = serve_on_tcp();
    let deploy = |headers: &[&str]| {
        Connection::new(admin).start("POST", "/handlers/app/deploy", headers, saying("new")).reply()
    };
    for headers in [
        &[][..],
        &["authorization: Bearer hunter"],
        &["authorization: Bearer "],
        &["authorization: hunter2"],
    ] {
        let reply = deploy(headers);
        assert_eq!((reply.status, reply.header("www-authenticate")), (401, Some("Bearer")));
    }
    assert_eq!(served.request("DELETE", "/handlers/app", &[TOKEN], "").text(), "old");
    assert_eq!(deploy(&["Authorization: bearer hunter2"]).json()["live"]["number"], 2);

    let rollback = |token| {
        let mut command =
            App::empty().command(&[], &["rollback", "app", "--admin", &format!("http://{admin}")]);
        Finished::from(command.current_dir("/").env("WRACK_ADMIN_TOKEN", token))
    };
    assert_contains!(rollback("wrong").error(), "token is missing or wrong");
    rollback("hunter2").success();
    assert_eq!(served.get("/").text(), "old");
    assert!(
        !served.settled_log().contains("hunter") && !served.status().to_string().contains("hunter")
    );
}

#[test]
fn on_tcp_it_will_not_start_without_a_token() {
    for token in ["", "token = ''", "token = '${UNSET:- }'"] {
        let app = App::new(&format!("listen = 0\n[admin]\nlisten = 0\n{token}"));
        assert_contains!(app.run(&["serve"]).error(), "wrack.toml:3", "without a `token`");
    }
}

#[test]
fn a_wrong_request_gets_its_status_and_a_reason_in_json() {
    let (served, admin) = serve_on_tcp();
    for (method, url, status) in [
        ("GET", "/", 404),
        ("GET", "/handlers/other", 404),
        ("GET", "/handlers/app/deploy", 405),
        ("POST", "/handlers/app/deploy?cannary=10", 400),
        ("POST", "/handlers/app/deploy?canary=ten", 400),
        ("POST", "/handlers/app/deploy?canary=10&shadow=true", 400),
        ("POST", "/handlers/app/deploy?sticky=cookie:id", 400),
        ("POST", "/handlers/app/deploy?canary=10&sticky=id", 400),
        ("POST", "/handlers/..%2Fx/deploy?route=/x", 400),
        ("POST", "/handlers/app/rollback?version=1", 400),
        ("POST", "/handlers/app/rollback", 409),
    ] {
        let reply = Connection::new(admin).start(method, url, &[TOKEN], saying("new")).reply();
        assert_eq!(reply.status, status, "{url}");
        assert!(
            serde_json::from_slice::<serde_json::Value>(&reply.body).unwrap()["error"].is_string()
        );
    }
    assert_eq!(served.status()["versions"].as_array().unwrap().len(), 1);
}

#[test]
fn an_upload_that_is_cut_short_deploys_nothing_even_if_it_would_compile() {
    let served = App::single(saying("old"), "").serve();
    let mut socket = UnixStream::connect(served.app.path(".wrack/admin.sock")).unwrap();
    let component = saying("new");
    let head = format!(
        "POST /handlers/app/deploy HTTP/1.1\r\nhost: a\r\ncontent-length: {}\r\n\r\n",
        component.len() + 1
    );
    socket.write_all(&[head.as_bytes(), &component].concat()).unwrap();
    socket.shutdown(Shutdown::Write).unwrap();
    let mut answer = String::new();
    socket.read_to_string(&mut answer).unwrap();
    assert_contains!(answer, "400 Bad Request", "cut short");
    assert_eq!(served.get("/").text(), "old");
}

#[test]
fn compiled_code_is_refused_as_an_upload() {
    let served = App::single(probe(), "").serve();
    let entry = served.app.path(".wrack/compiled").read_dir().unwrap().next().unwrap().unwrap();
    let cached = fs::read(entry.path()).unwrap();
    for upload in [&cached[..], &cached[32..]] {
        assert_contains!(served.deploy(upload, &[]).error(), "not WebAssembly");
    }
}

#[test]
fn the_socket_works_in_a_private_folder_whose_path_is_too_long_for_an_address() {
    let app = App::single(saying("old"), "");
    let state = app.path("deep/".repeat(40));
    let flag = ["--state", state.to_str().unwrap()];
    let served = app.serve_with(&[], &flag).kill().serve_with(&[], &flag);
    served.deploy(saying("new"), &flag).success();
    assert_eq!(served.get("/").text(), "new");
    assert_eq!(state.metadata().unwrap().mode() & 0o777, 0o700);
}
