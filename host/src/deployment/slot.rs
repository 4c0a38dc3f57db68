//! The place of one named handler, which outlives the versions that pass through it.

use std::fmt::Display;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use arc_swap::ArcSwap;
use bytes::Bytes;
use http::{Response, StatusCode};
use tokio::sync::Mutex;

use super::gate::Gate;
use super::{Handler, Version};
use crate::failure::Failure;
use crate::sandbox::{Call, Engine, Policy, Sandbox};
use crate::{Body, Error};

pub(crate) struct Slot {
    policy: Arc<Policy>,
    gate: Gate,
    state: ArcSwap<State>,
    /// Held for the whole of a change, so that changes take effect in the order they were asked.
    changing: Mutex<()>,
}

enum State {
    Waiting,
    Live(Version, Sandbox),
    Removed,
}

impl Slot {
    pub(crate) fn new(name: &str, handler: &Handler) -> Self {
        Self {
            policy: Arc::new(Policy { handler: name.into(), ..handler.policy.clone() }),
            gate: Gate::new(handler.max_concurrency, handler.queue_length()),
            state: ArcSwap::from_pointee(State::Waiting),
            changing: Mutex::new(()),
        }
    }

    pub(crate) fn name(&self) -> &Arc<str> {
        &self.policy.handler
    }

    pub(crate) fn max_body(&self) -> usize {
        self.policy.max_body
    }

    pub(crate) fn version(&self) -> Option<Version> {
        match &**self.state.load() {
            State::Live(version, _) => Some(version.clone()),
            State::Waiting | State::Removed => None,
        }
    }

    /// Puts `component` live if it passes every check. `origin` names it in an error.
    pub(crate) async fn deploy(
        &self,
        engine: &Arc<Engine>,
        component: Bytes,
        origin: impl Display,
    ) -> Result<Version, Error> {
        let _turn = self.changing.lock().await;
        let version = Version::of(&component).await;
        let old = self.version();
        if old.as_ref() == Some(&version) {
            return Ok(version);
        }
        let handler = self.name();
        let sandbox = Sandbox::load(Arc::clone(engine), Arc::clone(&self.policy), component)
            .await
            .map_err(|reason| Error::Refused {
                handler: handler.to_string(),
                origin: origin.to_string(),
                reason,
            })?;
        self.state.store(Arc::new(State::Live(version.clone(), sandbox)));
        let replaces = old.map(tracing::field::display);
        tracing::info!(%handler, %version, replaces, "a new version is live");
        Ok(version)
    }

    pub(crate) async fn remove(&self) {
        let _turn = self.changing.lock().await;
        self.state.store(Arc::new(State::Removed));
        tracing::info!(handler = %self.name(), "the handler is removed");
    }

    pub(crate) async fn call(&self, call: Call<'_>) -> Result<Response<Body>, Failure> {
        if call.body.len() > self.policy.max_body {
            return Err(Failure::body_too_large());
        }
        let mut answering = pin!(async {
            let _turn = self.gate.enter().await?;
            // This reference keeps the version alive to the end of the request, through any swap.
            match &*self.state.load_full() {
                State::Live(_, sandbox) => sandbox.call(call).await,
                State::Waiting => Err(Failure::unavailable("nothing is deployed yet")),
                State::Removed => {
                    Err(Failure::new(StatusCode::NOT_FOUND, "the handler is removed"))
                }
            }
        });
        // Most calls end without ever waiting or yielding, and those need no timer.
        if let Poll::Ready(answer) = poll_fn(|cx| Poll::Ready(answering.as_mut().poll(cx))).await {
            return answer;
        }
        let timeout = self.policy.timeout;
        tokio::time::timeout(timeout, answering).await.unwrap_or_else(|_| {
            let detail = format!("the guest gave no answer in {timeout:?} (`timeout`)");
            Err(Failure::new(StatusCode::GATEWAY_TIMEOUT, detail))
        })
    }
}
