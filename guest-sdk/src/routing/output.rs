//! What a resource's action can return: any response, or records for its serializer.

use std::collections::BTreeMap;

use http::StatusCode;
use serde::Serialize;

use super::Action;
use crate::{IntoResponse, Json, Pages, Request, Response};

/// Any [`IntoResponse`], or a [`Record`] or [`Records`] that the serializer `S` takes.
#[diagnostic::on_unimplemented(
    message = "a resource's action cannot return `{Self}` here",
    note = "return a response, or derive `Serialize` for this record, or list `.serializer(..)` before the action"
)]
pub trait ActionOutput<S> {
    #[doc(hidden)]
    fn reply(self, request: &Request, action: Action, name: &str, serializer: S) -> Response;
}

impl<T: IntoResponse, S> ActionOutput<S> for T {
    fn reply(self, request: &Request, _: Action, _: &str, _: S) -> Response {
        self.into_response(request)
    }
}

/// Decides what clients see of a record: the output of the resource's serializer, or, if it has none, every
/// field that serde writes.
pub trait Serializer<M> {
    #[doc(hidden)]
    fn show<'a>(&'a self, record: &'a M) -> impl Serialize;
}

impl<M: Serialize> Serializer<M> for () {
    fn show<'a>(&'a self, record: &'a M) -> impl Serialize {
        record
    }
}

impl<M, V: Serialize, F: Fn(&M) -> V> Serializer<M> for F {
    fn show<'a>(&'a self, record: &'a M) -> impl Serialize {
        self(record)
    }
}

/// One record, sent as JSON through the resource's serializer if it has one.
#[derive(Clone, Copy, Debug)]
pub struct Record<M>(pub M);

impl<M, S: Serializer<M>> ActionOutput<S> for Record<M> {
    fn reply(self, request: &Request, action: Action, _: &str, serializer: S) -> Response {
        let status = if action == Action::Create { StatusCode::CREATED } else { StatusCode::OK };
        (status, Json(serializer.show(&self.0))).into_response(request)
    }
}

/// A list of records, sent through the resource's serializer under its name: `{"books": [...]}`.
#[derive(Clone, Debug)]
#[must_use]
pub struct Records<M> {
    records: Vec<M>,
    pages: Option<Pages>,
}

impl<M> Records<M> {
    /// The records, in order.
    pub fn new(records: impl IntoIterator<Item = M>) -> Self {
        Self { records: records.into_iter().collect(), pages: None }
    }

    /// Adds the pagination headers `Link` and `X-Total-Count`.
    pub fn with_pages(self, pages: &Pages) -> Self {
        Self { pages: Some(pages.clone()), ..self }
    }
}

impl<M, S: Serializer<M>> ActionOutput<S> for Records<M> {
    fn reply(self, request: &Request, _: Action, name: &str, serializer: S) -> Response {
        let name = name.rsplit('/').next().unwrap_or(name);
        let records = Vec::from_iter(self.records.iter().map(|record| serializer.show(record)));
        let json = Json(BTreeMap::from([(name, records)]));
        match &self.pages {
            Some(pages) => json.with_pages(pages).into_response(request),
            None => json.into_response(request),
        }
    }
}
