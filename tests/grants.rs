//! What a guest can reach with a grant, and what it cannot without one.

use std::fs;
use std::io::ErrorKind;
use std::net::TcpListener;
use std::os::unix::fs::symlink;

use serde_json::json;
use wrack::{BoxError, Database, Handler, Host};

use crate::support::App;
use crate::support::components::repository;

in_both_modes![
    a_guest_sees_only_the_variables_it_was_granted,
    a_folder_is_read_only_unless_stated_and_has_no_way_out,
    sockets_and_http_link_but_fail_inside_the_guest,
];

fn a_guest_sees_only_the_variables_it_was_granted(mode: &str) {
    let served = App::probe(mode, "env = { GREETING = 'héllo', PORT = 80 }").serve();
    assert_eq!(served.get("/env").json(), json!({ "GREETING": "héllo", "PORT": "80" }));
}

fn a_folder_is_read_only_unless_stated_and_has_no_way_out(mode: &str) {
    let dirs = "dirs.'/data' = 'data'\ndirs.'/out' = { path = 'out', writable = true }";
    let app = App::probe(mode, dirs).with("data/a", "text").with("out/b", "").with("secret", "s");
    symlink("../secret", app.path("data/relative")).unwrap();
    symlink(app.path("secret"), app.path("data/absolute")).unwrap();
    let served = app.serve();
    let write = |path: &str| served.request("PUT", &format!("/write?{path}"), &[], "new").status;

    assert_eq!(served.get("/read?/data/a").text(), "text");
    assert_eq!([write("/data/a"), write("/data/b"), write("/out/../secret")], [403; 3]);
    assert_eq!(write("/out/b"), 200);
    let read = |file| fs::read_to_string(served.app.path(file)).unwrap();
    assert_eq!([read("data/a"), read("out/b"), read("secret")], ["text", "new", "s"]);

    let on_the_host = served.app.path("secret").display().to_string();
    for path in ["/data/../secret", "/data/relative", "/data/absolute", "secret", &on_the_host] {
        assert_eq!(served.get(&format!("/read?{path}")).status, 403, "{path}");
    }
}

#[test]
fn a_writable_folder_is_made_when_the_host_starts() {
    let app = App::probe("request", "dirs.'/out' = { path = 'var/out', writable = true }");
    app.run(&["routes"]).success();
    assert!(!app.path("var").exists());
    let served = app.serve();
    assert_eq!(served.request("PUT", "/write?/out/a", &[], "new").status, 200);
    assert!(served.app.path("var/out/a").exists());
}

fn sockets_and_http_link_but_fail_inside_the_guest(mode: &str) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let served = App::probe(mode, "").serve();

    assert_contains!(served.get(&format!("/fetch?{address}")).text(), "HttpRequestDenied");
    assert_contains!(served.get(&format!("/connect?{}", address.port())).text(), "access-denied");
    listener.set_nonblocking(true).unwrap();
    assert_eq!(listener.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[tokio::test]
async fn every_function_of_the_released_wit_links() {
    let handler = Handler::from_file(repository().join("tests/formats/wit-0.1.0.wasm"));
    let handler = handler.database("main").kv(true).session(true).active_sessions(true);
    let host = Host::builder()
        .handler("all", handler.channel("*").function("echo"))
        .database("main", Database::new(crate::data::MEMORY))
        .function("echo", async |text: String| Ok::<_, BoxError>(text));
    assert_eq!(host.build().await.unwrap().version("all").unwrap().number, 1);
}
