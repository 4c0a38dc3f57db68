//! Outbound connections that go bad, against nginx over HTTP/2 and against servers that misbehave on cue.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;

use serde_json::json;

use crate::data::{self, MEMORY};
use crate::streaming::STANDARD_02;
use crate::support::{App, Nginx, PATIENCE, Proxy, Served, Upstream};

fn nginx(server: &str) -> Option<Nginx> {
    let tls = "ssl_certificate cert.pem; ssl_certificate_key key.pem;";
    Nginx::start(App::empty().with_certificate(), "ssl http2", &format!("{tls} {server}"))
}

fn trusting(nginx: &Nginx, app: App) -> Served {
    app.serve_with(
        &["env", &format!("SSL_CERT_FILE={}", nginx.files.path("roots.pem").display())],
        &[],
    )
}

fn keeper(origin: &str) -> App {
    data::app(MEMORY, &format!("allow_hosts = '{origin}'"))
}

/// Accepts a connection, and reads a request's head from it.
fn accept(listener: &TcpListener) -> BufReader<TcpStream> {
    let (stream, _) = listener.accept().unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut stream = BufReader::new(stream);
    read_head(&mut stream);
    stream
}

fn read_head(stream: &mut BufReader<TcpStream>) {
    stream.lines().map(Result::unwrap).find(String::is_empty).expect("a head");
}

fn listener() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let origin = format!("http://{}", listener.local_addr().unwrap());
    (listener, origin)
}

#[test]
fn no_request_is_lost_or_repeated_when_the_upstream_says_goaway() {
    let Some(nginx) = nginx("keepalive_requests 20; return 200 '$server_protocol';") else {
        return;
    };
    let origin = format!("https://{}", nginx.address);
    let served = trusting(&nginx, keeper(&origin));
    thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                for _ in 0..25 {
                    for step in [json!({ "fetch": origin }), json!({ "post": [origin, "body"] })] {
                        assert_eq!(served.step(step), json!([200, "HTTP/2.0"]));
                    }
                }
            });
        }
    });
    let posts =
        || std::fs::read_to_string(nginx.files.path("access.log")).unwrap().matches("POST").count();
    crate::support::eventually("nginx's log", || posts() >= 200);
    assert_eq!(posts(), 200);
}

#[test]
fn connections_that_fall_silent_cost_one_request() {
    let Some(nginx) = nginx("return 200 'hello';") else { return };
    let plain = Upstream::new(None, |_| (200, String::new(), "hello".into()));
    for (scheme, port) in [("https", nginx.address.port()), ("http", plain.port)] {
        let proxy = Proxy::start(port);
        let origin = proxy.url(&format!("{scheme}://127.0.0.1:{port}/"));
        let served = trusting(&nginx, keeper(origin.trim_end_matches('/')));
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    assert_eq!(served.step(json!({ "fetch": origin })), json!([200, "hello"]))
                });
            }
        });
        proxy.silence();
        assert_eq!(served.step(json!({ "fetch_within": [origin, 200] }))["status"], 504);
        assert_eq!(served.step(json!({ "fetch": origin })), json!([200, "hello"]), "{scheme}");
    }
}

#[test]
fn downloads_that_are_left_unread_stall_no_other() {
    let Some(nginx) = nginx("root .;") else { return };
    nginx.files.write("large", vec![b'x'; 8 << 20]);
    let origin = format!("https://{}", nginx.address);
    let app = App::single(&*STANDARD_02, &format!("allow_hosts = '{origin}'"));
    assert_eq!(
        trusting(&nginx, app).get(&format!("/hoard?{}", nginx.address)).text(),
        (8 << 20).to_string()
    );
}

#[test]
fn a_connection_that_closes_under_a_request_is_tried_again_only_if_that_is_safe() {
    let (listener, origin) = listener();
    let served = keeper(&origin).serve();
    thread::scope(|scope| {
        scope.spawn(|| {
            drop(accept(&listener));
            let mut second = accept(&listener);
            second
                .get_mut()
                .write_all(b"HTTP/1.1 200 OK\r\nx: folded\r\n line\r\ncontent-length: 2\r\n\r\nok")
                .unwrap();
            read_head(&mut second);
        });
        assert_eq!(served.step(json!({ "fetch": origin })), json!([200, "ok"]));
        assert_eq!(served.step(json!({ "post": [origin, ""] }))["status"], 502);
    });
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err(), "the POST was sent twice");
}

#[test]
fn a_timeout_in_the_middle_of_a_body_is_504() {
    let (listener, origin) = listener();
    let served = keeper(&origin).serve();
    thread::scope(|scope| {
        let asking = scope.spawn(|| served.step(json!({ "fetch_within": [origin, 1000] })));
        let mut stream = accept(&listener);
        stream.get_mut().write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nhalf").unwrap();
        assert_eq!(asking.join().unwrap()["status"], 504);
    });
}

/// The instance's end races with the task that sends its body, so this takes many tries.
#[test]
fn an_upload_that_breaks_off_never_reaches_the_upstream_as_a_whole_one() {
    let (listener, origin) = listener();
    let served = App::single(&*STANDARD_02, &format!("allow_hosts = '{origin}'")).serve();
    let url = format!("/forward?{}", listener.local_addr().unwrap());
    for _ in 0..60 {
        let mut client = served.connect();
        client.start("PUT", &url, &["content-length: 100"], "").send("start");
        let mut upstream = accept(&listener);
        upstream.by_ref().lines().map(Result::unwrap).find(|line| line == "start").unwrap();
        drop(client);
        let mut rest = String::new();
        let _ = upstream.read_line(&mut rest);
        assert_eq!(rest, "");
    }
}
