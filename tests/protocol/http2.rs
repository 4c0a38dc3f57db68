//! Streams that share a connection, with `h2` as the client.

use std::future::poll_fn;
use std::io::{Read, Write};
use std::time::Duration;

use bytes::Bytes;
use h2::client::{ResponseFuture, SendRequest};
use http::Request;
use rustix::process::Signal;
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::streaming::STREAMER;
use crate::support::{App, PATIENCE, Served};

async fn connect(served: &Served) -> SendRequest<Bytes> {
    let stream = TcpStream::connect(served.address).await.unwrap();
    let handshake =
        h2::client::Builder::new().initial_connection_window_size(1 << 30).handshake(stream);
    let (client, connection) = handshake.await.unwrap();
    tokio::spawn(connection);
    client
}

fn request(method: &str, url: &str) -> http::request::Builder {
    Request::builder().method(method).uri(format!("http://localhost{url}"))
}

fn get(client: &mut SendRequest<Bytes>, request: http::request::Builder) -> ResponseFuture {
    client.send_request(request.body(()).unwrap(), true).unwrap().0
}

async fn answer(response: ResponseFuture) -> (u16, String) {
    let (head, mut body) = response.await.unwrap().into_parts();
    let mut text = Vec::new();
    while let Some(piece) = body.data().await {
        let piece = piece.unwrap();
        body.flow_control().release_capacity(piece.len()).unwrap();
        text.extend(piece);
    }
    (head.status.as_u16(), String::from_utf8(text).unwrap())
}

#[tokio::test]
async fn an_upload_that_waits_its_turn_does_not_stall_the_one_that_is_running() {
    let served = App::single(&*STREAMER, "max_concurrency = 1").serve();
    let mut client = connect(&served).await;
    let uploads = [(); 3].map(|()| {
        let (response, mut body) =
            client.send_request(request("PUT", "/size").body(()).unwrap(), false).unwrap();
        body.send_data(vec![0; 5 << 20].into(), true).unwrap();
        response
    });
    for upload in uploads {
        assert_eq!(answer(upload).await, (200, (5 << 20).to_string()));
    }
}

#[tokio::test]
async fn a_stream_that_is_not_read_is_reset_while_its_connection_stays_busy() {
    let served = App::probe("request", "[server]\nidle_timeout = '1s'").serve();
    let mut client = connect(&served).await;
    let held = get(&mut client, request("GET", "/hold"));
    let (response, mut stream) =
        client.send_request(request("GET", "/bytes?8000000").body(()).unwrap(), true).unwrap();
    let _unread = response.await.unwrap();
    let reset = timeout(PATIENCE, poll_fn(|cx| stream.poll_reset(cx))).await;
    assert_eq!(reset.unwrap().unwrap(), h2::Reason::CANCEL);
    served.app.release();
    assert_eq!(answer(held).await, (200, "released".into()));
    assert_eq!(answer(get(&mut client, request("GET", "/bytes?8000000"))).await.1.len(), 8_000_000);
}

#[tokio::test]
async fn a_malformed_field_is_refused_and_the_server_itself_can_be_asked_for_its_options() {
    let served = App::probe("request", "").serve();
    let mut client = connect(&served).await;
    assert_eq!(answer(get(&mut client, request("GET", "/").header("x", " a "))).await.0, 400);
    let star = http::Uri::builder()
        .scheme("http")
        .authority("localhost")
        .path_and_query("*")
        .build()
        .unwrap();
    assert_eq!(answer(get(&mut client, Request::options(star))).await.0, 204);
}

#[test]
fn a_shutdown_waits_for_a_client_that_has_yet_to_read_what_it_was_sent() {
    let mut served = App::probe("request", "").serve();
    let mut client = std::net::TcpStream::connect(served.address).unwrap();
    // The preface, a window of 16 MiB for streams and for the connection, and a GET.
    client.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\x06\x04\0\0\0\0\0\0\x04\x01\0\0\0\0\0\x04\x08\0\0\0\0\0\x01\0\0\0").unwrap();
    client.write_all(b"\0\0\x14\x01\x05\0\0\0\x01\x82\x86\x01\x01a\x04\x0d/bytes?400000").unwrap();
    client.read_exact(&mut [0; 1000]).unwrap();
    served.signal(Signal::TERM);
    // The pauses are the input. A reader returns window as it goes, which a closed socket answers with a reset.
    for _ in 0..8 {
        std::thread::sleep(Duration::from_millis(400));
        client.write_all(b"\0\0\x04\x08\0\0\0\0\0\0\0\x10\0").unwrap();
        client.read_exact(&mut vec![0; 49_000]).unwrap();
    }
    drop(client);
    assert!(served.await_exit().success());
}
