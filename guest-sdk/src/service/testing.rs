//! Calls a service in a native test, by the same steps as in a component.

use std::cell::RefCell;

use super::HttpService;
use super::instance::answer;
use super::runtime::Tokio;
use crate::packed::PackedRequest;
use crate::test::{Client, Recording, Reply};
use crate::{Response, Result};

impl<'a> Client<'a> {
    /// A client of a tower service, such as an axum `Router`, which is mounted at `/`.
    ///
    /// The client has a Tokio runtime of its own, so use it in a plain `#[test]`. It reads each response to
    /// its end.
    pub fn serving(service: impl HttpService + Clone) -> Self {
        Self::serving_with(async move || Ok(service.clone()))
    }

    /// Like [`serving`](Self::serving), for a service whose building awaits, spawns or may fail.
    pub fn serving_with<S: HttpService>(build: impl AsyncFn() -> Result<S> + 'a) -> Self {
        Self::calling(instance(build))
    }
}

impl Recording {
    /// Like [`replay`](Self::replay), for the tower service that `build` makes.
    ///
    /// # Panics
    ///
    /// As `replay` does.
    #[track_caller]
    pub fn replay_service<S: HttpService>(&self, build: impl AsyncFn() -> Result<S>) -> Reply {
        self.play(instance(build))
    }
}

fn instance<S: HttpService>(
    build: impl AsyncFn() -> Result<S>,
) -> impl Fn(PackedRequest) -> Response {
    let kept = RefCell::new(None);
    move |request| answer::<Tokio, S, true>(&mut kept.borrow_mut(), &build, request)
}
