//! Server-sent events and WebSockets, which the host holds for a handler.

use std::net::TcpStream;
use std::process::Command;
use std::sync::LazyLock;

use rustix::process::Signal;
use tokio_tungstenite::tungstenite::client::ClientRequestBuilder;
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};

use crate::support::components::{build, padded, saying};
use crate::support::{App, Connection, Finished, PATIENCE, Served, eventually, python_with};

on_both_stores![
    an_event_arrives_when_it_is_sent_through_middleware_and_a_swap,
    a_client_that_comes_back_gets_what_it_missed_or_hears_of_a_gap,
];

static TALKER: LazyLock<Vec<u8>> = LazyLock::new(|| build("tests/fixtures/talker"));

pub(crate) fn app(settings: &str) -> App {
    App::single(&*TALKER, &format!("channels = ['news', 'room:*']\n{settings}"))
}

fn serve(settings: &str) -> Served {
    app(settings).serve()
}

#[track_caller]
pub(crate) fn publish(served: &Served, url: &str, data: &str) {
    assert_eq!(served.request("POST", &format!("/publish/{url}"), &[], data).status, 204);
}

pub(crate) fn listen(served: &Served, query: &str, headers: &[&str]) -> Connection {
    let mut connection = served.connect();
    let head = connection.start("GET", &format!("/listen?{query}"), headers, "").head();
    assert_eq!(
        (head.header("content-type"), head.header("content-encoding")),
        (Some("text/event-stream"), None)
    );
    connection
}

fn open(
    served: &Served,
    query: &str,
    headers: &[(&str, &str)],
) -> Result<WebSocket<TcpStream>, u16> {
    let request = ClientRequestBuilder::new(
        format!("ws://{}/listen?{query}", served.address).parse().unwrap(),
    );
    let request =
        headers.iter().fold(request, |request, &(name, value)| request.with_header(name, value));
    let stream = TcpStream::connect(served.address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    tungstenite::client(request, stream).map(|(socket, _)| socket).map_err(|error| match error {
        tungstenite::HandshakeError::Failure(tungstenite::Error::Http(response)) => {
            response.status().as_u16()
        }
        other => panic!("{other}"),
    })
}

/// The next message as text, or the code that the socket is closed with.
fn hear(socket: &mut WebSocket<TcpStream>) -> String {
    loop {
        match socket.read().unwrap() {
            Message::Ping(_) => {}
            Message::Close(frame) => return frame.unwrap().code.to_string(),
            message => return message.to_string(),
        }
    }
}

fn ask(socket: &mut WebSocket<TcpStream>, text: &str) -> String {
    socket.send(text.into()).unwrap();
    hear(socket)
}

#[track_caller]
fn await_subscribers(served: &Served, count: u8) {
    eventually("the subscribers", || served.metric("wrack_subscribers") == Some(count.into()));
}

fn an_event_arrives_when_it_is_sent_through_middleware_and_a_swap() {
    let layers =
        ["cache", "compression", "etag"].map(|name| format!("[[middleware]]\nuse = '{name}'\n"));
    let served = serve(&layers.concat());
    let mut listener = listen(&served, "to=news&to=room:1&greeting=hi", &["accept-encoding: gzip"]);
    listener.await_text("data: hi\n\n");
    assert_eq!(served.metric("wrack_instances"), Some(0.0));

    publish(&served, "room:2", "not for it");
    publish(&served, "room:1?event=note", "a\r\nid: 7");
    assert!(!listener.await_text("event: note\ndata: a\ndata: id: 7\n\n").contains("not for it"));
    served.deploy(padded(&TALKER, 1), &[]).success();
    publish(&served, "news", "after");
    listener.await_text("data: after\n\n");

    drop(listener);
    await_subscribers(&served, 0);
}

fn a_client_that_comes_back_gets_what_it_missed_or_hears_of_a_gap() {
    let served = serve("[channels]\nreplay = '2KiB'\nheartbeat = '50ms'");
    let mut first = listen(&served, "to=news", &[]);
    publish(&served, "news", "one");
    let seen = first.await_text("data: one");
    let last =
        format!("last-event-id: {}", seen.rsplit("id: ").next().unwrap().lines().next().unwrap());
    // A heartbeat.
    first.await_text("id: ");
    publish(&served, "news", "two");
    publish(&served, "room:1", "other");
    publish(&served, "news", "three");
    let missed = listen(&served, "to=news", &[&last]).await_text("data: three");
    assert!(
        missed.contains("data: two")
            && ["one", "other", "gap"].iter().all(|word| !missed.contains(word)),
        "{missed}"
    );

    publish(&served, "news?times=20", "many");
    listen(&served, "to=news", &[&last]).await_text("event: gap");
    listen(&served.kill().serve(), "to=news", &[&last]).await_text("event: gap");
}

#[test]
fn each_websocket_message_is_a_call_to_the_version_that_is_live() {
    let served = serve("[[middleware]]\nuse = 'token-auth'\npath = '/listen'\ntokens = 'key'");
    assert_eq!(open(&served, "to=news", &[]).err(), Some(401));
    let mut socket =
        open(&served, "to=news&as=me&greeting=hi", &[("authorization", "Bearer key")]).unwrap();
    assert_eq!(
        [hear(&mut socket), ask(&mut socket, "who")],
        ["hi", r#"Some("me") Some("token-1")"#]
    );
    socket.send(Message::binary(vec![1, 2])).and_then(|()| socket.send("nothing".into())).unwrap();
    assert_eq!(socket.read().unwrap(), Message::binary(vec![1, 2]));
    publish(&served, "news", "é");
    assert_eq!(hear(&mut socket), "é");

    served.deploy(saying("the new version"), &[]).success();
    assert_eq!(ask(&mut socket, "who"), "the new version");
    served.app.run(&["rollback", "app"]).success();
    assert_eq!(ask(&mut socket, "again"), "again");
    served.app.write("wrack.toml", "[limits]");
    assert_eq!(hear(&mut socket), "1001");
}

#[test]
fn a_websocket_that_misbehaves_is_closed_and_leaks_nothing() {
    let served = serve("[channels]\nmax_message = '1KiB'\norigins = 'https://friend.example'");
    for (message, code) in
        [("x".repeat(1025), "1009"), ("trap".into(), "1011"), ("refuse".into(), "1008")]
    {
        assert_eq!(ask(&mut open(&served, "to=news", &[]).unwrap(), &message), code);
    }
    let from = |origin: &str| open(&served, "to=news", &[("origin", origin)]).err();
    assert_eq!(
        [
            &format!("http://{}", served.address),
            "https://friend.example",
            "https://foe.example",
            "null"
        ]
        .map(from),
        [None, None, Some(403), Some(403)]
    );
    assert_eq!(open(&served, "to=secret", &[]).err(), Some(500));
    assert_eq!(open(&served, "to=news&status=402", &[]).err(), Some(402));
    served
        .request("GET", "/listen?to=news", &["upgrade: websocket", "connection: upgrade"], "")
        .failed_with(400);
    assert_eq!(served.request("MESSAGE", "/listen", &[], "who").status, 405);
    assert_eq!(served.request("POST", "/publish/news", &[], "x".repeat(1025)).status, 500);
    await_subscribers(&served, 0);
    assert_eq!(served.metric("wrack_instances"), Some(0.0));
}

#[test]
fn a_slow_or_silent_client_is_dropped_and_the_others_are_not() {
    let served = serve("[channels]\nmax_backlog = '256KiB'\n[server]\nidle_timeout = '2s'");
    let _events = listen(&served, "to=news", &[]);
    let _socket = open(&served, "to=news", &[]).unwrap();
    let mut keen = open(&served, "to=news", &[]).unwrap();
    await_subscribers(&served, 3);
    let message = "x".repeat(60_000);
    eventually("the two to be dropped", || {
        publish(&served, "news?times=3", &message);
        (0..3).for_each(|_| assert_eq!(hear(&mut keen).len(), 60_000));
        served.metric("wrack_subscribers") == Some(1.0)
    });

    let served = serve("[channels]\nheartbeat = '50ms'");
    let _silent = open(&served, "to=news", &[]).unwrap();
    await_subscribers(&served, 0);
}

#[test]
fn subscribers_are_bounded_and_do_not_hold_up_a_shutdown() {
    let mut served = serve("[channels]\nmax_subscribers = 2\n[server]\ndrain_timeout = '1h'");
    let mut events = listen(&served, "to=news", &[]);
    let mut socket = open(&served, "to=news", &[]).unwrap();
    served.get("/listen?to=news").failed_with(503);
    served.signal(Signal::TERM);
    assert_eq!(hear(&mut socket), "1001");
    assert!(events.rest().ends_with(b"0\r\n\r\n") && served.await_exit().success());
}

#[test]
fn pythons_websocket_library_can_talk_to_it() {
    let Some(python) = python_with("websockets") else { return };
    let served = serve("");
    let script = r#"
import asyncio, sys, websockets
async def main():
    async with websockets.connect(sys.argv[1]) as socket:
        await (await socket.ping(b"ping"))
        await socket.send(["frag", "ments é"])
        print(await socket.recv())
    print(socket.close_code)
asyncio.run(main())"#;
    let url = format!("ws://{}/listen?to=news", served.address);
    assert_eq!(
        Finished::from(Command::new(python).args(["-c", script, &url])).success(),
        "fragments é\n1000\n"
    );
}

#[tokio::test]
async fn the_embedder_can_publish() {
    use http_body_util::BodyExt;
    use tower::ServiceExt;
    let handler = wrack::Handler::from_bytes(&TALKER[..]).channel("news");
    let host =
        wrack::Host::builder().handler("app", handler).route("/", "app").build().await.unwrap();
    let request = http::Request::get("/listen?to=news").body(wrack::Body::empty()).unwrap();
    let response = host.clone().oneshot(request).await.unwrap();

    host.publish("news", Some("note"), "from Rust").await.unwrap();
    assert_contains!(host.publish("news", Some("a\nb"), "").await.unwrap_err(), "an event's name");
    host.drain();
    let events = response.into_body().collect().await.unwrap().to_bytes();
    assert!(events.ends_with(b"event: note\ndata: from Rust\n\n") && !host.is_ready());
}

#[test]
fn an_empty_message_can_be_echoed() {
    let served = serve("");
    assert_eq!(ask(&mut open(&served, "to=news", &[]).unwrap(), ""), "");
}

#[test]
fn a_busy_channel_does_not_push_a_quiet_one_out_of_the_replay() {
    let served = serve("[channels]\nreplay = '8KiB'");
    let opening = listen(&served, "to=news", &[]).await_text("\n\n");
    let id = opening.split("id: ").nth(1).unwrap().trim();
    publish(&served, "news", "rare");
    for room in 0..10 {
        publish(&served, &format!("room:{room}?times=20"), "noise");
    }
    let resume = |channel| listen(&served, channel, &[&format!("last-event-id: {id}")]);
    assert!(!resume("to=news").await_text("rare").contains("gap"));
    resume("to=room:0").await_text("event: gap");
}
