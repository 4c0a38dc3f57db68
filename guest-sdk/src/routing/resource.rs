//! REST resources: the seven usual actions, and hooks around them.

use std::fmt;
use std::marker::PhantomData;

use serde::Serialize;

use super::cursor::Verbs;
use super::{ActionOutput, Cursor, FromSegment, Halt, NoMatch, Routing};
use crate::{IntoResponse, Request, Response, Result};

/// The action that a request asks of a resource. Hooks receive it as an argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// `GET /books`
    Index,
    /// `GET /books/7`
    Show,
    /// `GET /books/new`
    New,
    /// `POST /books`
    Create,
    /// `GET /books/7/edit`
    Edit,
    /// `PUT` or `PATCH /books/7`
    Update,
    /// `DELETE /books/7`
    Destroy,
    /// Anything else below `/books/7`.
    Nested,
}

/// Marks a resource that is a collection, whose members each have an `Id`.
#[derive(Clone, Copy, Debug)]
pub struct Plural<Id>(PhantomData<Id>);

/// Marks a resource of which there is only one.
#[derive(Clone, Copy, Debug)]
pub enum Single {}

type Run<'r> = Box<dyn FnOnce() -> Result<Response> + 'r>;
type Hook<'r> = Box<dyn FnOnce(Action, Run<'r>) -> Result<Response> + 'r>;

/// A builder that lists the actions and hooks of one resource. See [`Request::resources`].
#[must_use]
pub struct Resource<'r, Kind, S = ()> {
    request: &'r Request,
    name: &'r str,
    serializer: S,
    hooks: Vec<Hook<'r>>,
    /// The action that matches the request, the cursor after its path, and the closure that runs it.
    chosen: Option<(Action, Cursor, Run<'r>)>,
    kind: PhantomData<Kind>,
}

impl Request {
    /// Routes `/NAME` and everything below it to the actions that `describe` lists. Every action is
    /// optional. If no action takes an id, name the id's type: `r.resources::<u64, _>(..)`.
    ///
    /// ```
    /// use wrack_sdk::prelude::*;
    ///
    /// struct Book { title: &'static str, cost: u32 }
    ///
    /// fn show(_: &Request, id: u64) -> Result<Record<Book>> {
    ///     (id == 1).then_some(Record(Book { title: "Dune", cost: 4 })).or_not_found()
    /// }
    ///
    /// fn app(r: &Request) -> Routing {
    ///     r.resources("books", |books| {
    ///         books
    ///             .serializer(|book: &Book| json!({ "title": book.title }))
    ///             .show(show)
    ///             .nested(|r, book| r.get("reviews", || Ok(format!("reviews of {book}"))))
    ///     })
    /// }
    ///
    /// let client = wrack_sdk::test::Client::new(app);
    /// assert_eq!(client.get("/books/1").send().text(), r#"{"title":"Dune"}"#);
    /// assert_eq!(client.get("/books/1/reviews").send().text(), "reviews of 1");
    /// assert_eq!(client.delete("/books/1").send().status(), 405);
    /// ```
    pub fn resources<'r, Id: FromSegment, S>(
        &'r self,
        name: &'r str,
        describe: impl FnOnce(Resource<'r, Plural<Id>>) -> Resource<'r, Plural<Id>, S>,
    ) -> Routing {
        self.on(name, || describe(Resource::at(self, name)).run())
    }

    /// Like [`resources`](Self::resources), but for a singular resource such as `/profile`, which has no
    /// index and no id.
    pub fn resource<'r, S>(
        &'r self,
        name: &'r str,
        describe: impl FnOnce(Resource<'r, Single>) -> Resource<'r, Single, S>,
    ) -> Routing {
        self.on(name, || describe(Resource::at(self, name)).run())
    }
}

impl<'r, Kind> Resource<'r, Kind> {
    fn at(request: &'r Request, name: &'r str) -> Self {
        Self { request, name, serializer: (), hooks: Vec::new(), chosen: None, kind: PhantomData }
    }

    /// Sets what clients see of a [`Record`](crate::Record) or [`Records`](crate::Records), for the actions
    /// that are listed after it. Without a serializer, they see every field that serde writes.
    pub fn serializer<M, V: Serialize, S: Fn(&M) -> V + Copy>(
        self,
        serializer: S,
    ) -> Resource<'r, Kind, S> {
        let Self { request, name, hooks, chosen, kind, .. } = self;
        Resource { request, name, serializer, hooks, chosen, kind }
    }
}

impl<'r, Kind, S: Copy + 'r> Resource<'r, Kind, S> {
    /// Adds a hook that runs before every action, even one that is listed earlier. An error from the hook
    /// stops the action.
    pub fn before(self, hook: impl FnOnce(&Request, Action) -> Result<()> + 'r) -> Self {
        self.around(|request, action, run| hook(request, action).and_then(|()| run()))
    }

    /// Adds a hook that runs around every action. The hook's last argument is a closure that runs the
    /// action. The first hook that is added is the outermost.
    pub fn around(
        mut self,
        hook: impl FnOnce(&Request, Action, Run<'r>) -> Result<Response> + 'r,
    ) -> Self {
        let request = self.request;
        self.hooks.push(Box::new(move |action, run| hook(request, action, run)));
        self
    }

    /// `GET /books/new`
    #[allow(
        clippy::new_ret_no_self,
        clippy::wrong_self_convention,
        reason = "the action's usual name"
    )]
    pub fn new<T: ActionOutput<S>>(
        self,
        action: impl FnOnce(&'r Request) -> Result<T> + 'r,
    ) -> Self {
        self.plain(Action::New, Verbs::GET, "new", action)
    }

    /// `POST /books`. If the action returns a [`Record`](crate::Record), the status is 201.
    pub fn create<T: ActionOutput<S>>(
        self,
        action: impl FnOnce(&'r Request) -> Result<T> + 'r,
    ) -> Self {
        self.plain(Action::Create, Verbs::POST, "", action)
    }

    fn plain<T: ActionOutput<S>>(
        self,
        kind: Action,
        verbs: Verbs,
        tail: &str,
        action: impl FnOnce(&'r Request) -> Result<T> + 'r,
    ) -> Self {
        let cursor = self.request.cursor();
        self.offer(kind, verbs, cursor, tail, action)
    }

    /// Chooses `action` if the request has one of `verbs`, and `tail` is all of the path after `cursor`.
    fn offer<T: ActionOutput<S>>(
        mut self,
        kind: Action,
        verbs: Verbs,
        cursor: Cursor,
        tail: &str,
        action: impl FnOnce(&'r Request) -> Result<T> + 'r,
    ) -> Self {
        let request = self.request;
        let name = self.name;
        let serializer = self.serializer;
        let Some(cursor) =
            cursor.after(request, tail).filter(|cursor| cursor.rest(request).is_empty())
        else {
            return self;
        };
        // In whichever order they are listed, `new` is not an id, and any action beats a nested route.
        let is_free = kind == Action::New
            || self.chosen.as_ref().is_none_or(|(chosen, ..)| *chosen == Action::Nested);
        if request.takes(verbs) && is_free {
            let run = move || Ok(action(request)?.reply(request, kind, name, serializer));
            self.chosen = Some((kind, cursor, Box::new(run)));
        }
        self
    }
}

impl<Kind, S> Resource<'_, Kind, S> {
    fn run(self) -> Routing {
        let Some((kind, cursor, action)) = self.chosen else { return Ok(NoMatch) };
        self.request.set_cursor(Cursor { allowed: self.request.cursor().allowed, ..cursor });
        let hooked =
            self.hooks.into_iter().rfold(action, |inner, hook| Box::new(move || hook(kind, inner)));
        Err(Halt::with(hooked()?))
    }
}

macro_rules! member_actions {
    ($($name:ident: $kind:ident, $verbs:expr, $tail:literal, $plural:literal, $single:literal;)*) => {
        impl<'r, Id: FromSegment + 'r, S: Copy + 'r> Resource<'r, Plural<Id>, S> {$(
            #[doc = $plural]
            pub fn $name<T: ActionOutput<S>>(self, action: impl FnOnce(&'r Request, Id) -> Result<T> + 'r) -> Self {
                let Some((cursor, id)) = self.member() else { return self };
                self.offer(Action::$kind, $verbs, cursor, $tail, move |request| action(request, id))
            }
        )*}

        impl<'r, S: Copy + 'r> Resource<'r, Single, S> {$(
            #[doc = $single]
            pub fn $name<T: ActionOutput<S>>(self, action: impl FnOnce(&'r Request) -> Result<T> + 'r) -> Self {
                self.plain(Action::$kind, $verbs, $tail, action)
            }
        )*}
    };
}

member_actions! {
    show: Show, Verbs::GET, "", "`GET /books/7`", "`GET /profile`";
    edit: Edit, Verbs::GET, "edit", "`GET /books/7/edit`", "`GET /profile/edit`";
    update: Update, Verbs::PUT.with(Verbs::PATCH), "", "`PUT` or `PATCH /books/7`", "`PUT` or `PATCH /profile`";
    destroy: Destroy, Verbs::DELETE, "", "`DELETE /books/7`", "`DELETE /profile`";
}

impl<'r, Id: FromSegment + 'r, S: Copy + 'r> Resource<'r, Plural<Id>, S> {
    /// `GET /books`
    pub fn index<T: ActionOutput<S>>(
        self,
        action: impl FnOnce(&'r Request) -> Result<T> + 'r,
    ) -> Self {
        self.plain(Action::Index, Verbs::GET, "", action)
    }

    /// Routes whatever else is below `/books/7`, such as another resource, inside the hooks.
    pub fn nested(self, routes: impl FnOnce(&'r Request, Id) -> Routing + 'r) -> Self {
        let Some((cursor, id)) = self.member() else { return self };
        self.nest(cursor, move |request| routes(request, id))
    }

    fn member(&self) -> Option<(Cursor, Id)> {
        let mut cursor = self.request.cursor();
        Id::take(self.request, &mut cursor).map(|id| (cursor, id))
    }
}

impl<'r, S> Resource<'r, Single, S> {
    /// Routes whatever else is below `/profile`, such as another resource, inside the hooks.
    pub fn nested(self, routes: impl FnOnce(&'r Request) -> Routing + 'r) -> Self {
        let cursor = self.request.cursor();
        self.nest(cursor, routes)
    }
}

impl<'r, Kind, S> Resource<'r, Kind, S> {
    fn nest(mut self, cursor: Cursor, routes: impl FnOnce(&'r Request) -> Routing + 'r) -> Self {
        let request = self.request;
        if self.chosen.is_none() && !cursor.rest(request).is_empty() {
            let run = move || {
                routes(request).map_or_else(|halt| *halt.0, |none| Ok(none.into_response(request)))
            };
            self.chosen = Some((Action::Nested, cursor, Box::new(run)));
        }
        self
    }
}

impl<Kind, S> fmt::Debug for Resource<'_, Kind, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Resource").field(&self.name).finish()
    }
}
