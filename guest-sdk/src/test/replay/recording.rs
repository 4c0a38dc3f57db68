//! A file from `wrack replay ID --save FILE`, as a test uses it.

use std::fmt;
use std::path::Path;
use std::rc::Rc;

use serde_json::Value;

use super::json::{FromJson, response};
use super::player::Playing;
use crate::Request;
use crate::export::{self, Handler, wire};
use crate::packed::{PackedRequest, pack};
use crate::test::{Reply, text};

const FORMAT: u64 = 1;

/// A request that a host has recorded, with all that the host told the handler.
///
/// ```no_run
/// use wrack_sdk::prelude::*;
/// use wrack_sdk::test::Recording;
///
/// # fn app(r: &Request) -> Routing { r.root(|| Ok("Hello!")) }
/// let reply = Recording::read("tests/bad-page-number.json").replay(app);
/// assert_eq!(reply.status(), 400);
/// ```
#[derive(Clone)]
pub struct Recording(Rc<Value>);

impl Recording {
    /// Reads a file from `wrack replay ID --save FILE`.
    ///
    /// # Panics
    ///
    /// If it cannot be read, is damaged, or is in a newer format.
    #[track_caller]
    pub fn read(path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        match std::fs::read(path)
            .map_err(|cause| cause.to_string())
            .and_then(|bytes| Self::parse(&bytes))
        {
            Ok(recording) => recording,
            Err(problem) => panic!("cannot read the recording {}: {problem}", path.display()),
        }
    }

    fn parse(bytes: &[u8]) -> Result<Self, String> {
        let json = serde_json::from_str(&text::decode(bytes));
        let recording = Self(Rc::new(json.map_err(|cause| format!("it is damaged: {cause}"))?));
        match recording.0["wrack_recording"].as_u64() {
            Some(FORMAT) if recording.request().is_some() && recording.response().is_some() => {
                Ok(recording)
            }
            Some(FORMAT) => Err("it is damaged: its request or its answer is not valid".into()),
            Some(newer) => Err(format!(
                "a newer Wrack wrote it in format {newer}, and this SDK reads {FORMAT}"
            )),
            None => Err("it is not a file from `wrack replay ID --save FILE`".into()),
        }
    }

    /// Calls `app` with the recorded request.
    ///
    /// Its SQL, key-value, session, function and outbound calls get the recorded answers, and so do
    /// [`now`](crate::now) and [`variable`](crate::variable). Random numbers and files are the machine's own.
    ///
    /// # Panics
    ///
    /// If the app makes a call that has no recorded answer, or if the request's body is not all recorded.
    #[track_caller]
    pub fn replay(&self, app: impl for<'r> Handler<'r>) -> Reply {
        self.play(|request| export::respond(&app, &Request::new(request)))
    }

    #[track_caller]
    pub(crate) fn play(&self, app: impl FnOnce(PackedRequest) -> crate::Response) -> Reply {
        assert!(
            self.0["request"]["body"]["end"] != "cut",
            "the request's body was too large to record"
        );
        let request = self.request().expect("it was checked when it was read");
        let _playing = Playing::start(Rc::clone(&self.0));
        Reply(app(pack(request)))
    }

    /// What the handler answered when it was recorded. If it trapped or ran out of time, this is only a status.
    /// Its body is cut at 1 MiB.
    pub fn answer(&self) -> Reply {
        Reply(self.response().expect("it was checked when it was read"))
    }

    fn request(&self) -> Option<wire::Request> {
        let request = &self.0["request"];
        let text = |name: &str| String::from_json(&request[name]);
        Some(wire::Request {
            method: text("method")?,
            scheme: text("scheme")?,
            authority: text("authority")?,
            mount: text("mount")?,
            path: text("path")?,
            query: text("query")?,
            headers: FromJson::from_json(&request["headers"])?,
            captures: FromJson::from_json(&request["captures"])?,
            context: FromJson::from_json(&request["context"])?,
            body: FromJson::from_json(&request["body"]["content"])?,
        })
    }

    fn response(&self) -> Option<crate::Response> {
        response(&self.0["answer"], &self.0["answer"]["body"])
    }
}

impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Recording").field(&self.0["request_id"]).finish()
    }
}
