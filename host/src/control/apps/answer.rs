//! Picks the version of an app that answers a request. All of the request then stays on that version.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use http::header::AGE;
use http::request::Parts;
use http::{Response, StatusCode};

use super::running::RunningApp;
use super::slot::AppSlot;
use super::state::{AppState, Candidate, Trial};
use super::visitors::{PreviewRequest, Visitor, take_preview_parameter};
use crate::deployment::{CanaryTrial, Mirror, Shadow};
use crate::diagnostics::recording::Recorder;
use crate::guest::capabilities::RequestSession;
use crate::guest::sandbox::Call;
use crate::http::provenance::Provenance;
use crate::http::service::Answer;
use crate::pipeline::routing::Mounted;
use crate::{Body, Context, Failure};

impl Mounted for AppSlot {
    fn answer<'a>(
        &'a self,
        head: &'a mut Parts,
        body: Body,
        context: &'a Context,
        mut provenance: Option<&'a mut Provenance>,
    ) -> Answer<'a> {
        Box::pin(async move {
            self.requests.fetch_add(1, Relaxed);
            let name = &self.home.name;
            let _inside = match self.home.barrier.try_enter() {
                Some(inside) => inside,
                None => match Box::pin(self.home.barrier.enter()).await {
                    Ok(inside) => inside,
                    Err(failure) => return failure.of(name).respond(context.id),
                },
            };
            // This reference keeps the version alive to the end of the request, through any switch.
            let state = self.state.load_full();
            if let Some(provenance) = &mut provenance {
                provenance.handler = Some(Arc::clone(name));
                provenance.validities.push(state.validity.clone());
            }
            // A session of the host's own middleware is for the host's own handlers.
            if !head.extensions.is_empty() {
                head.extensions.remove::<Arc<RequestSession>>();
            }
            let link = take_preview_parameter(&mut head.uri);
            match (&state.live, &state.candidate) {
                (Some(live), None) => live.answer(head, body, context, provenance).await,
                (Some(live), Some(candidate)) => {
                    let request = Incoming { head, body, context, provenance, link };
                    Box::pin(request.beside_candidate(&state, live, candidate)).await
                }
                (None, _) => why_stopped(&state).of(name).respond(context.id),
            }
        })
    }
}

fn why_stopped(state: &AppState) -> Failure {
    if state.history.removed {
        Failure::new(StatusCode::NOT_FOUND, "the app is removed")
    } else if state.history.live().is_some() {
        Failure::unavailable("the app's live version could not be started")
    } else {
        Failure::unavailable("nothing is deployed yet")
    }
}

/// A request to an app that has a candidate.
struct Incoming<'a> {
    head: &'a mut Parts,
    body: Body,
    context: &'a Context,
    provenance: Option<&'a mut Provenance>,
    /// The secret that was in its URL, if it came through a preview's link.
    link: Option<String>,
}

impl Incoming<'_> {
    async fn beside_candidate(
        mut self,
        state: &AppState,
        live: &RunningApp,
        candidate: &Candidate,
    ) -> Response<Body> {
        let Candidate { running, trial } = candidate;
        if let Some(provenance) = &mut self.provenance {
            provenance.personal |= !matches!(trial, Trial::Shadow(_));
        }
        match trial {
            Trial::Canary(trial) => self.beside_canary(live, running, trial).await,
            Trial::Shadow(shadow) => {
                self.beside_shadow(live, shadow, state.history.shadows_all_methods).await
            }
            Trial::Preview => {
                let context = self.context;
                let request = PreviewRequest::of(
                    self.head,
                    self.link.as_deref(),
                    state.history.preview_hash.as_ref(),
                );
                let mut response =
                    self.send_to(if request.is_admitted() { running } else { live }).await;
                request.mark(&mut response, running.number, live.ceiling.app.mount(), context);
                response
            }
        }
    }

    async fn beside_canary(
        self,
        live: &RunningApp,
        canary: &RunningApp,
        trial: &CanaryTrial,
    ) -> Response<Body> {
        let context = self.context;
        let sticky = trial.sticky_value(&self.head.headers);
        let visitor = sticky.is_none().then(|| Visitor::of(self.head));
        let by_canary =
            trial.takes(sticky.or(visitor.as_ref().map(|visitor| &visitor.id[..])), context.id);

        let answering = async { Ok(self.send_to(if by_canary { canary } else { live }).await) };
        let answer = trial.watch(by_canary, answering).await;
        let mut response = answer.unwrap_or_else(|failure| failure.respond(context.id));
        if let Some(visitor) = visitor {
            visitor.mark(&mut response, live.ceiling.app.mount(), context);
        }
        response
    }

    async fn beside_shadow(
        mut self,
        live: &RunningApp,
        shadow: &Shadow,
        all_methods: bool,
    ) -> Response<Body> {
        if !shadow.wants(&self.head.method, all_methods) {
            return self.send_to(live).await;
        }
        let context = self.context;
        let mut head = self.head.clone();
        // The copy must not be able to take over the client's connection.
        head.extensions.clear();
        let mirror = Arc::<Mirror>::default();
        self.head.extensions.insert(Arc::clone(&mirror));
        let recorder = Recorder::start(&mut self.body);
        let response = self.send_to(live).await;
        let is_from_cache = response.headers().contains_key(AGE);
        if response.status() != StatusCode::SWITCHING_PROTOCOLS && !is_from_cache {
            let body = Some(recorder.request_body()).filter(|body| body.end.is_finished());
            let answer = response.extensions().get::<Failure>().map_or(Ok(&response), Err);
            shadow.compare_app(
                &Call::from_host(&head, context),
                body.map(|body| body.content.0),
                answer,
                &mirror,
            );
        }
        response
    }

    async fn send_to(self, version: &RunningApp) -> Response<Body> {
        version.answer(self.head, self.body, self.context, self.provenance).await
    }
}
