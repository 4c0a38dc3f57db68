//! Protocols, slow clients, the connection cap and shutdown.

use std::net::TcpStream;

use http::{Request, Version};
use hyper_util::rt::{TokioExecutor, TokioIo};
use rustix::process::Signal;
use wrack::Body;

use crate::support::components::saying;
use crate::support::{App, PATIENCE, Served, eventually};

fn serve_with(server: &str) -> Served {
    App::single(saying("hi"), &format!("[server]\n{server}")).serve()
}

#[tokio::test]
async fn cleartext_http2_multiplexes_and_closes_when_idle() {
    let served = App::probe("request", "[server]\nidle_timeout = '1s'").serve();
    let stream = TokioIo::new(tokio::net::TcpStream::connect(served.address).await.unwrap());
    let (client, connection) =
        hyper::client::conn::http2::handshake(TokioExecutor::new(), stream).await.unwrap();
    let connection = tokio::spawn(connection);
    let ask = |method: &str, path: &str, padding: usize| {
        let request = Request::builder().method(method).uri(format!("http://example.com{path}"));
        client.clone().send_request(
            request.header("a", "x".repeat(padding)).body(Body::from("sent")).unwrap(),
        )
    };
    let text = async |response: http::Response<_>| {
        let bytes = Body::new(response.into_body()).into_bytes(usize::MAX).await.unwrap();
        String::from_utf8(bytes.into()).unwrap()
    };

    let held = ask("GET", "/hold", 0);
    let echo = ask("POST", "/a/../b", 0).await.unwrap();
    assert_eq!(echo.version(), Version::HTTP_2);
    assert_contains!(
        text(echo).await,
        r#""authority":"example.com""#,
        r#""path":"/b""#,
        r#""body":"sent""#
    );
    let head = ask("HEAD", "/bytes?13", 0).await.unwrap();
    assert_eq!(head.headers()["content-length"], "13");
    assert_eq!(text(head).await, "");
    assert_contains!(text(ask("GET", "/", 40 << 10).await.unwrap()).await, "431", "request id");

    served.app.release();
    assert_eq!(text(held.await.unwrap()).await, "released");
    tokio::time::timeout(PATIENCE, connection).await.unwrap().unwrap().unwrap();
}

#[test]
fn headers_that_never_end_are_cut_off() {
    let served = serve_with("header_timeout = '500ms'\nidle_timeout = '1h'");
    assert!(served.connect().rest().is_empty());
    assert!(served.connect().send("GET / HT").rest().is_empty());

    let mut trickling = served.begin("/");
    assert_eq!(trickling.reply().text(), "hi");
    trickling.send("GET / HTTP/1.1\r\nx: ");
    eventually("the server to hang up", || !trickling.try_send("x"));
}

#[test]
fn a_connection_between_requests_is_held_to_the_idle_timeout_only() {
    let patient = serve_with("header_timeout = '500ms'\nidle_timeout = '1h'");
    let mut kept = patient.begin("/");
    kept.reply();
    // Each of these lasts one header timeout.
    patient.connect().rest();
    patient.connect().rest();
    assert_eq!(kept.start("GET", "/", &[], "").reply().text(), "hi");

    let hasty = serve_with("header_timeout = '1h'\nidle_timeout = '200ms'");
    let mut idle = hasty.begin("/");
    assert_eq!(idle.reply().text(), "hi");
    assert!(idle.rest().is_empty());
}

#[test]
fn a_slow_handler_is_not_an_idle_connection() {
    let served =
        App::probe("request", "[server]\nheader_timeout = '500ms'\nidle_timeout = '100ms'").serve();
    let mut held = served.begin("/hold");
    for _ in 0..3 {
        served.connect().rest();
    }
    served.app.release();
    assert_eq!(held.reply().text(), "released");
}

#[test]
fn a_body_that_stalls_is_408_and_a_broken_one_is_400() {
    let served = serve_with("body_timeout = '200ms'");
    served
        .connect()
        .start("POST", "/", &["content-length: 9"], "")
        .send("half")
        .reply()
        .failed_with(408);
    let chunked = ["transfer-encoding: chunked"];
    served.connect().start("POST", "/", &chunked, "").send("zz\r\n").reply().failed_with(400);

    // At most 200 bytes a second: no stall, but far too slow.
    let mut trickling = served.connect();
    trickling.start("POST", "/", &["content-length: 1000000"], "");
    eventually("an answer", || trickling.send("x").has_news());
    trickling.reply().failed_with(408);
}

#[test]
fn a_client_that_never_reads_loses_its_connection() {
    let limits = "[server]\nidle_timeout = '300ms'\nmax_connections = 1";
    let served = App::probe("request", limits).serve();
    let mut deaf = served.begin("/bytes?50000000");
    assert_eq!(served.get("/count").status, 200);
    assert!(deaf.rest().len() < 50_000_000);
}

#[test]
fn a_connection_over_the_cap_waits_for_a_place() {
    let served = serve_with("max_connections = 1");
    let mut first = served.begin("/");
    first.reply();
    let mut second = served.begin("/");
    for _ in 0..50 {
        assert_eq!(first.start("GET", "/", &[], "").reply().status, 200);
    }
    assert!(!second.has_news());
    drop(first);
    assert_eq!(second.reply().text(), "hi");
}

#[test]
fn a_signal_stops_listening_finishes_requests_and_exits() {
    for signal in [Signal::TERM, Signal::INT] {
        let mut served = App::probe("request", "[server]\ndrain_timeout = '1h'").serve();
        let mut silent = served.connect();
        let mut idle = served.begin("/");
        idle.reply();
        let mut held = served.begin("/hold");
        served.await_log("holding", 1);

        served.signal(signal);
        assert!(idle.rest().is_empty() && silent.rest().is_empty());
        assert!(TcpStream::connect(served.address).is_err());
        served.app.release();
        let reply = held.reply();
        assert_eq!((reply.text(), reply.header("connection")), ("released", Some("close")));
        assert!(served.await_exit().success());
    }
}

#[test]
fn draining_ends_at_its_timeout_or_a_second_signal() {
    for (drain_timeout, signals) in [("100ms", 1), ("1h", 2)] {
        let settings = format!("timeout = '1h'\n[server]\ndrain_timeout = '{drain_timeout}'");
        let mut served = App::probe("request", &settings).serve();
        let _spinning = served.begin("/spin");
        served.await_log("spinning", 1);
        for _ in 0..signals {
            served.signal(Signal::TERM);
            served.await_log("signal again", 1);
        }
        assert_eq!(served.await_exit().success(), signals == 1);
    }
}
