//! Answers an app's calls from the recording that its thread is replaying.

use std::cell::RefCell;
use std::rc::Rc;

use http::StatusCode;
use serde_json::{Value, json};

use super::json::{FromJson, ToJson, response};
use crate::fetch::{Outgoing, failure};
use crate::{Response, Result};

thread_local! {
    static PLAYER: RefCell<Option<Player>> = const { RefCell::new(None) };
}

struct Player {
    recording: Rc<Value>,
    /// The indices of the calls that have been given out, in that order.
    used: Vec<usize>,
    /// The index of the next reading of the clock.
    next_time: usize,
}

/// Has this thread's calls answered from a recording, until it is dropped.
pub(super) struct Playing(());

impl Playing {
    pub(super) fn start(recording: Rc<Value>) -> Self {
        PLAYER.set(Some(Player { recording, used: Vec::new(), next_time: 0 }));
        Self(())
    }
}

impl Drop for Playing {
    fn drop(&mut self) {
        PLAYER.set(None);
    }
}

impl Player {
    /// The answer to the first recorded call that is `wanted` and unused. As on a host, a read can also be
    /// given the same answer again until something is written.
    fn take(&mut self, name: &str, wanted: impl Fn(&Value) -> bool) -> Option<Value> {
        let calls = self.recording["calls"].as_array()?;
        let fits = |&index: &usize| calls[index]["call"] == name && wanted(&calls[index]);
        let unused = (0..calls.len()).filter(fits).find(|index| !self.used.contains(index));
        let mut reads =
            self.used.iter().rev().copied().take_while(|&index| calls[index]["effect"] == "read");
        let index = unused.or_else(|| reads.find(fits))?;
        self.used.push(index);
        Some(calls[index]["answer"].clone())
    }

    /// As on a host, each reading belongs to a place among the calls, and is repeated if the app asks for more.
    fn time(&mut self) -> Option<u64> {
        let readings = self.recording["wall_clock"].as_array()?;
        let position = self.used.iter().max().map_or(0, |last| last + 1) as u64;
        let place = |index: usize| readings.get(index).and_then(|reading| reading[0].as_u64());
        while place(self.next_time).is_some_and(|after| after < position) {
            self.next_time += 1;
        }
        if place(self.next_time) == Some(position) {
            self.next_time += 1;
        }
        readings.get(self.next_time.saturating_sub(1))?[1].as_u64()
    }
}

/// The recorded answer to a call, or nothing if no recording is being replayed.
pub(crate) fn answer<T: FromJson>(name: &str, arguments: &[&dyn ToJson]) -> Option<T> {
    PLAYER.with_borrow_mut(|player| {
        let player = player.as_mut()?;
        let arguments: Value = arguments.iter().copied().map(ToJson::to_json).collect();
        let answer = player.take(name, |call| call["arguments"] == arguments);
        Some(answer.as_ref().and_then(T::from_json).unwrap_or_else(|| missing(name, &arguments)))
    })
}

/// The recorded outcome of an outbound request, or nothing if no recording is being replayed.
pub(crate) fn exchange(request: &Outgoing) -> Option<Result<Response>> {
    PLAYER.with_borrow_mut(|player| {
        let asked = json!([
            request.method().as_str(),
            request.uri().to_string(),
            request.body()[..].to_json()
        ]);
        // A request that was answered early, or got no connection, has only a part of its body recorded.
        let answer = player.as_mut()?.take("http.send", |call| {
            let sent = &call["arguments"];
            let has_same_body = sent[3] == asked[2] || call["answer"]["is_early"] == true;
            sent[0] == asked[0] && sent[1] == asked[1] && has_same_body
        });
        let answer = answer.unwrap_or_default();
        let reply = &answer["ok"];
        let Some(error) = answer["error"].as_str().or(reply["body"]["end"]["failed"].as_str())
        else {
            let response = response(reply, &reply["body"]["content"]);
            let response = response.filter(|_| reply["body"]["end"].is_null());
            return Some(Ok(response.unwrap_or_else(|| missing("http.send", &asked))));
        };
        let status = match error {
            "HTTP-request-denied" | "destination-IP-prohibited" => {
                StatusCode::INTERNAL_SERVER_ERROR
            }
            _ if error.ends_with("-timeout") => StatusCode::GATEWAY_TIMEOUT,
            _ => StatusCode::BAD_GATEWAY,
        };
        Some(Err(failure(status, request.uri(), error)))
    })
}

/// The recorded time, or nothing if no recording is being replayed.
pub(crate) fn time() -> Option<jiff::Timestamp> {
    PLAYER.with_borrow_mut(|player| {
        let player = player.as_mut()?;
        match player.time() {
            Some(nanos) => jiff::Timestamp::from_microsecond((nanos / 1000).try_into().ok()?).ok(),
            None => player.recording["time"].as_str()?.parse().ok(),
        }
    })
}

/// A recorded variable, or nothing if no recording is being replayed.
#[allow(clippy::option_option, reason = "the inner one is the answer")]
pub(crate) fn variable(name: &str) -> Option<Option<String>> {
    PLAYER.with_borrow(|player| {
        Some(String::from_json(&player.as_ref()?.recording["variables"][name]))
    })
}

fn missing(name: &str, arguments: &Value) -> ! {
    panic!("the recording has no answer for {name} with {:.2000}", arguments.to_string())
}
