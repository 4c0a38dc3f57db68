//! Streams that share a connection, with `h2` as the client.

use std::future::poll_fn;

use bytes::Bytes;
use h2::client::{ResponseFuture, SendRequest};
use http::Request;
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
