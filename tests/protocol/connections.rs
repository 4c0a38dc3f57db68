//! How a connection ends.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::Duration;

use rustix::process::Signal;

use super::{TLS, curl};
use crate::streaming::STANDARD_02;
use crate::support::{App, Connection, Nginx, program};

const PATIENT: &str = "[server]\ndrain_timeout = '1h'\nheader_timeout = '1h'\nidle_timeout = '1h'";

#[test]
fn an_idle_client_does_not_delay_the_exit() {
    let mut served = App::probe("request", PATIENT).serve();
    let mut idle = served.connect();
    // HTTP/2's preface and empty settings. The server's own settings show that it has taken them.
    idle.send(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0");
    crate::support::eventually("its settings", || idle.has_news());
    served.signal(Signal::TERM);
    assert!(served.await_exit().success());

    let Some(()) = program("curl") else { return };
    let mut served = App::probe("request", &format!("{PATIENT}\n{TLS}")).with_certificate().serve();
    let _silent = served.connect();
    // Connections are accepted in order.
    curl(&served.app, &["--cacert", "roots.pem", &format!("https://{}/", served.address)])
        .success();
    served.signal(Signal::TERM);
    assert!(served.await_exit().success());
}

/// Starts an echo for an HTTP/1.0 client, and waits for the answer to begin.
fn start_echo(address: std::net::SocketAddr) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.write_all(b"PUT /trap HTTP/1.0\r\ncontent-length: 2\r\n\r\na").unwrap();
    assert!(stream.read(&mut [0; 1000]).unwrap() > 0);
    stream
}

#[test]
fn a_response_that_only_the_close_delimits_ends_in_a_reset_unless_it_is_whole() {
    let served = App::single(&*STANDARD_02, "").serve();
    let mut whole = TcpStream::connect(served.address).unwrap();
    whole.write_all(b"GET /bytes?40 HTTP/1.0\r\n\r\n").unwrap();
    assert!(whole.read_to_end(&mut Vec::new()).unwrap() > 40 << 16);

    let mut trapped = start_echo(served.address);
    trapped.write_all(b"b").unwrap();
    let killed = start_echo(served.address);
    let assert_reset = |mut stream: TcpStream| {
        assert_eq!(
            stream.read_to_end(&mut Vec::new()).unwrap_err().kind(),
            ErrorKind::ConnectionReset
        );
    };
    assert_reset(trapped);
    served.kill();
    assert_reset(killed);
}

#[test]
fn behind_nginx_a_broken_response_is_an_error() {
    let served = App::single(&*STANDARD_02, "").serve();
    let Some(nginx) = Nginx::start(
        App::empty(),
        "",
        &format!("location / {{ proxy_pass http://{}; }}", served.address),
    ) else {
        return;
    };
    let Some(()) = program("curl") else { return };
    served.app.write("body", vec![b'x'; 900 << 10]);
    let send = |path| {
        curl(
            &served.app,
            &[
                "-f",
                "--data-binary",
                "@body",
                "-o",
                "answer",
                &format!("http://{}{path}", nginx.address),
            ],
        )
    };
    curl(&served.app, &["-f", "-o", "answer", &format!("http://{}/bytes?40", nginx.address)])
        .success();
    assert_eq!(served.app.path("answer").metadata().unwrap().len(), 40 << 16);
    assert_contains!(send("/trap").stderr, "transfer closed with outstanding read data");
}

#[test]
fn a_client_that_reads_only_after_a_slow_upload_gets_its_refusal() {
    let served = App::probe("request", "max_body = '1KiB'").serve();
    let mut client = Connection::new(served.address);
    client.start("PUT", "/", &["content-length: 700000"], "");
    // The pauses are the input: the upload takes seven seconds.
    for _ in 0..14 {
        thread::sleep(Duration::from_millis(500));
        client.send(vec![0; 50_000]);
    }
    client.reply().failed_with(413);
}
