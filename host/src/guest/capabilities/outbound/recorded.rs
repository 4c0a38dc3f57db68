//! Records outbound requests with their responses, and gives those responses again in a replay.

use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use http::header::CONTENT_LENGTH;
use http::{Request, Response, StatusCode};
use http_body_util::{BodyExt, Limited, StreamBody};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use wasmtime_wasi_http::{Error, WasiBody};

use crate::diagnostics::recording::{
    Blob, BodyEnd, Capture, Caveat, Effect, Encode, Fields, HostFunction, Player, RecordedBody,
    RecordedCall, Recorder,
};

/// Its arguments are the method, the URL, the headers and the body.
const SEND: HostFunction = HostFunction {
    name: "http.send",
    effect: |arguments| match arguments[0].as_str() {
        Some("GET" | "HEAD" | "OPTIONS") => Effect::Other,
        _ => Effect::Write,
    },
};
const BODY: usize = 3;

/// No recorded request has a longer body.
const MAX_BODY: usize = 2 << 20;

type Outcome = Result<Response<WasiBody>, Error>;

/// A request whose body may still be on its way.
#[derive(Clone)]
struct Sent {
    method: String,
    url: String,
    headers: Fields,
    body: Option<Capture>,
}

impl Sent {
    fn head_of<B>(request: &Request<B>) -> Self {
        Self {
            method: request.method().to_string(),
            url: request.uri().to_string(),
            headers: Fields::of(request.headers()),
            body: None,
        }
    }
}

impl Encode for Sent {
    fn encode(&self) -> Value {
        let body = self.body.as_ref().map(|capture| capture.so_far().content);
        json!([self.method, self.url, self.headers, body.unwrap_or_default()])
    }

    fn size(&self) -> usize {
        self.url.len() + self.headers.size()
    }
}

/// What came of a request. `Body` is a [`Capture`] while the response is still on its way.
#[derive(Clone, Serialize, Deserialize)]
struct Received<Body> {
    #[serde(skip_serializing_if = "Option::is_none")]
    ok: Option<Reply<Body>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    /// Whether it came before all of the request's body was sent.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_early: bool,
}

#[derive(Clone, Serialize, Deserialize)]
struct Reply<Body> {
    status: u16,
    headers: Fields,
    body: Body,
}

impl Encode for Received<Capture> {
    fn encode(&self) -> Value {
        let ok = self.ok.clone().map(|Reply { status, headers, body }| Reply {
            status,
            headers,
            body: body.so_far(),
        });
        json!(Received { ok, error: self.error.clone(), is_early: self.is_early })
    }

    fn size(&self) -> usize {
        self.ok.as_ref().map_or(0, |reply| reply.headers.size())
    }
}

/// Notes a request, and returns the function that notes what came of it.
pub(super) fn record(
    recorder: &Arc<Recorder>,
    request: &mut Request<WasiBody>,
) -> impl FnOnce(Outcome) -> Outcome + use<> {
    if recorder.has_unanswered_call() {
        recorder.note(Caveat::Racing);
    }
    let (sent, watched) = recorder.watch(std::mem::take(request.body_mut()), name_of);
    *request.body_mut() = watched.boxed_unsync();
    let declared =
        request.headers().get(CONTENT_LENGTH).and_then(|text| text.to_str().ok()?.parse().ok());
    let open = recorder.begin(SEND, &Sent { body: Some(sent.clone()), ..Sent::head_of(request) });
    let (recorder, is_safe) = (Arc::clone(recorder), request.method().is_safe());
    move |mut outcome| {
        let Some(open) = open else { return outcome };
        let (length, is_finished) = sent.progress();
        let is_early = !is_finished && declared != Some(length);
        let mut received =
            Received { ok: None, error: outcome.as_ref().err().map(name_of), is_early };
        if let Ok(response) = &mut outcome {
            let (body, watched) = recorder.watch(std::mem::take(response.body_mut()), name_of);
            *response.body_mut() = watched.boxed_unsync();
            let headers = Fields::of(response.headers());
            received.ok = Some(Reply { status: response.status().as_u16(), headers, body });
            // The body of a GET is never waited for, so one without any has nothing to race with.
            if is_early && (length > 0 || !is_safe) {
                recorder.note(Caveat::Racing);
            }
        }
        open.answer(&received);
        outcome
    }
}

/// Answers a request from a recording, and sends nothing. `patience` is how long the guest will wait.
pub(super) fn play(
    player: Arc<Player>,
    request: Request<WasiBody>,
    patience: Duration,
) -> impl Future<Output = Outcome> {
    let mut asked = RecordedCall::new(SEND, Sent::head_of(&request).encode());
    let has_same_head = |asked: &RecordedCall, call: &RecordedCall| {
        call.call == SEND.name
            && (0..BODY).all(|index| call.arguments[index] == asked.arguments[index])
    };
    // The body has yet to be written, but the call's place among the others is taken now.
    let mut found = player.claim(|call| has_same_head(&asked, call));
    async move {
        let calls = &player.content.calls;
        let mut body = request.into_body();
        let needs_body = |index: usize| {
            calls[index].answer.as_ref().is_some_and(|answer| answer["is_early"] != true)
        };
        if found.is_none_or(needs_body) {
            let whole = Limited::new(body, MAX_BODY).collect().await.unwrap_or_default();
            asked.arguments[BODY] = json!(Blob(whole.to_bytes()));
            if let Some(other) = found.filter(|&index| calls[index].arguments != asked.arguments) {
                player.release(other);
                found = player
                    .claim(|call| call.call == SEND.name && call.arguments == asked.arguments);
            }
        } else {
            tokio::spawn(async move { while let Some(Ok(_)) = body.frame().await {} });
        }
        let answer = match found.map(|index| &calls[index].answer) {
            Some(Some(answer)) => Some(answer),
            Some(None) if !player.is_cut() => {
                tokio::time::sleep(patience).await;
                return Err(Error::HttpResponseTimeout);
            }
            _ => player.miss(asked),
        };
        let received = answer.and_then(|answer| Received::<RecordedBody>::deserialize(answer).ok());
        match received {
            Some(Received { ok: Some(reply), .. }) => respond(reply, Arc::clone(&player)),
            Some(Received { error: Some(name), .. }) => Err(error_named(&name)),
            _ => Err(Error::HttpRequestDenied),
        }
    }
}

fn respond(Reply { status, headers, body }: Reply<RecordedBody>, player: Arc<Player>) -> Outcome {
    let frames = stream::iter(body.frames()).map(Ok);
    let end = stream::iter([body.end]).filter_map(move |end| {
        std::future::ready(match end {
            BodyEnd::Finished => None,
            BodyEnd::Failed(name) => Some(Err(error_named(&name))),
            BodyEnd::Unread | BodyEnd::Cut => {
                player.miss_body("an outbound request's response");
                Some(Err(Error::HttpResponseIncomplete))
            }
        })
    });
    let mut response = Response::new(BodyExt::boxed_unsync(StreamBody::new(frames.chain(end))));
    *response.status_mut() = StatusCode::from_u16(status).map_err(|_| Error::HttpProtocolError)?;
    *response.headers_mut() = headers.to_headers().ok_or(Error::HttpProtocolError)?;
    Ok(response)
}

/// Lists the errors that this host gives a guest, with their names in `wasi:http`.
macro_rules! error_names {
    ($($name:literal => $variant:ident $({ $($field:ident),+ })?,)+) => {
        fn name_of(error: &Error) -> String {
            match error {
                $(Error::$variant { .. } => $name.into(),)+
                Error::InternalError(Some(text)) => text.clone(),
                other => other.to_string(),
            }
        }

        fn error_named(name: &str) -> Error {
            match name {
                $($name => Error::$variant $({ $($field: None),+ })?,)+
                text => Error::InternalError(Some(text.into())),
            }
        }
    };
}

error_names! {
    "DNS-error" => DnsError { rcode, info_code },
    "destination-unavailable" => DestinationUnavailable,
    "destination-IP-prohibited" => DestinationIpProhibited,
    "connection-refused" => ConnectionRefused,
    "connection-terminated" => ConnectionTerminated,
    "connection-timeout" => ConnectionTimeout,
    "connection-read-timeout" => ConnectionReadTimeout,
    "TLS-protocol-error" => TlsProtocolError,
    "TLS-certificate-error" => TlsCertificateError,
    "HTTP-request-denied" => HttpRequestDenied,
    "HTTP-response-incomplete" => HttpResponseIncomplete,
    "HTTP-response-timeout" => HttpResponseTimeout,
    "HTTP-protocol-error" => HttpProtocolError,
}
