//! What came of running a recorded request again.

use std::collections::BTreeMap;

use http::{Response, StatusCode};
use serde::{Deserialize, Serialize};

use super::answer::{Difference, RecordedAnswer, Strictness};
use super::content::Caveat;
use super::player::{Player, Stop};
use crate::error::printable::Printable;
use crate::http::context::RequestId;
use crate::http::failure::Cause;
use crate::{Body, Failure};

/// What came of running a recorded request again. Credentials are hidden in all but its
/// [`response`](Self::response).
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Replay {
    /// The id of the recorded request.
    pub request_id: String,
    /// Whether the answer is the recorded one, byte for byte.
    pub same: bool,
    /// The number of the version that it ran on, if it ran on a host.
    pub version: Option<u64>,
    /// The answer's status. There is none if the replay stopped at a [missing call](Self::missing_call).
    pub status: Option<u16>,
    /// For a 5xx, what went wrong and where.
    pub failure: Option<String>,
    /// The first point at which the answer is not the recorded one.
    pub difference: Option<Difference>,
    /// The first call that has no recorded answer, at which the guest was stopped.
    pub missing_call: Option<String>,
    /// The reasons why it may not be exact, each as a sentence.
    pub caveats: Vec<String>,
    /// The lines that the guest printed or logged.
    pub output: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) answer: Option<RecordedAnswer>,
}

impl Replay {
    /// Compares the outcome of a replay with the answer in its `player`'s recording. `variables` are those of the
    /// version that it ran on.
    pub(crate) fn judge(
        player: &Player,
        outcome: &Result<Response<Body>, Failure>,
        variables: &BTreeMap<String, String>,
    ) -> Self {
        let content = &*player.content;
        let (stop, output) = player.finish();
        let (answer, failure) = match stop {
            None => (Some(RecordedAnswer::of(outcome.as_ref())), explain(outcome)),
            // The guest would have waited here until the end that the recorded one met.
            Some(Stop::NeverAnswered) => {
                (Some(content.answer.clone()), content.answer.failure.clone())
            }
            Some(_) => (None, None),
        };
        let part = answer.as_ref().and_then(|new| content.answer.compare(new, Strictness::Exact));
        let mut replay = Self {
            request_id: content.request_id.clone(),
            same: answer.is_some() && part.is_none(),
            version: None,
            status: answer.as_ref().map(|answer| answer.status),
            failure: None,
            difference: None,
            missing_call: None,
            caveats: content.caveats.iter().map(Caveat::to_string).collect(),
            output: Vec::new(),
            answer: None,
        };
        // Finding the secrets takes longer than most replays do, and most have no text to hide them in.
        if !replay.same || failure.is_some() || !output.is_empty() {
            let mut secrets = content.secrets();
            secrets.add_variables(variables);
            if let Some(answer) = &answer {
                answer.add_secrets_to(&mut secrets);
            }
            let shown = |text: &String| Printable(secrets.conceal(text)).to_string();
            replay.failure = failure.as_ref().map(shown);
            replay.output = output.iter().map(shown).collect();
            replay.difference = answer.as_ref().zip(part).map(|(answer, part)| {
                let parts = content.answer.show(answer, &part, &secrets);
                Difference::new(&content.request.method, &content.request.url(), parts, &secrets)
            });
            replay.missing_call = match stop {
                Some(Stop::MissingCall(call)) => Some(call.describe(&secrets)),
                Some(Stop::MissingBody(which)) => Some(format!("a read of more of {which}")),
                Some(Stop::NeverAnswered) | None => None,
            };
        }
        Self { answer, ..replay }
    }

    /// The response that a client would have got from the handler, before any middleware.
    pub fn response(&self) -> Option<Response<Body>> {
        let answer = self.answer.as_ref()?;
        let id = RequestId::parse(&self.request_id)?;
        let mut response = match answer.failure {
            Some(_) => Failure::bare_response(answer.status_code(), id),
            None => Response::new(answer.body.0.clone().into()),
        };
        *response.status_mut() = answer.status_code();
        response.headers_mut().extend(answer.headers.to_headers()?);
        Some(response)
    }

    /// Whether the host that ran it had no room for it, so that it shows nothing about the code.
    pub(crate) fn was_turned_away(&self) -> bool {
        self.answer.as_ref().is_some_and(|answer| {
            answer.failure.is_some() && answer.status == StatusCode::SERVICE_UNAVAILABLE
        })
    }
}

fn explain(outcome: &Result<Response<Body>, Failure>) -> Option<String> {
    let failure = match outcome {
        Ok(response) if response.status().is_server_error() => {
            Failure::own_answer(response.status(), response.extensions().get::<Cause>().cloned())
        }
        Ok(_) => return None,
        Err(failure) => failure.clone(),
    };
    let place = failure.location().or(failure.backtrace().next());
    Some(failure.summary().to_owned() + &place.map(|at| format!(", at {at}")).unwrap_or_default())
}
