//! The routing tree: matchers that are tried in order, each of which may end the request.

mod block;
mod cursor;
mod output;
mod resource;
mod segment;

use http::StatusCode;
use http::header::ALLOW;

pub use block::Block;
pub(crate) use cursor::Cursor;
pub use output::{ActionOutput, Record, Records};
pub use resource::{Action, Plural, Resource, Single};
pub use segment::{ApiVersion, FromSegment, Rest, Slug, ToSegment, Word};

use self::cursor::Verbs;
use crate::{Error, Format, IntoResponse, Request, Response, Result, path};

/// What a matcher, a branch or an app returns. Put `?` after each matcher but the last: the first
/// that matches ends the request, and the lines after it do not run.
pub type Routing = Result<NoMatch, Halt>;

/// Nothing has matched so far. If nothing does, the answer is 404, or 405 if only the verb was wrong.
#[derive(Clone, Copy, Debug)]
pub struct NoMatch;

/// Stops routing, with either a response or an error that `?` passed on.
#[derive(Debug)]
pub struct Halt(Box<Result<Response>>);

impl Halt {
    pub(crate) fn with(response: Response) -> Self {
        Self(Box::new(Ok(response)))
    }
}

impl<E: Into<Error>> From<E> for Halt {
    #[track_caller]
    fn from(error: E) -> Self {
        Self(Box::new(Err(error.into().or_at(std::panic::Location::caller()))))
    }
}

impl IntoResponse for Halt {
    fn into_response(self, request: &Request) -> Response {
        self.0.into_response(request)
    }
}

impl IntoResponse for NoMatch {
    fn into_response(self, request: &Request) -> Response {
        let allowed = request.cursor().allowed;
        if allowed == Verbs::NONE {
            Error::of(StatusCode::NOT_FOUND).into_response(request)
        } else if request.method() == http::Method::OPTIONS {
            StatusCode::NO_CONTENT.with_header(ALLOW, allowed).into_response(request)
        } else {
            Error::of(StatusCode::METHOD_NOT_ALLOWED)
                .with_header(ALLOW, allowed)
                .into_response(request)
        }
    }
}

macro_rules! verbs {
    ($($(#[$doc:meta])* $name:ident: $verbs:ident,)*) => {$(
        $(#[$doc])*
        pub fn $name<A, T: IntoResponse>(&self, literal: &str, action: impl Block<A, Result<T>>) -> Routing {
            self.verb(Verbs::$verbs, literal, action)
        }
    )*};
}

/// Each matcher takes a literal, such as `"books"`, `"api/v1"` or `""`, and a closure. The closure's
/// arguments are the segments that must follow the literal, by their [types](FromSegment).
///
/// | matcher | matches | does not match |
/// | --- | --- | --- |
/// | `r.on("books", \|\| ..)` | `/books`, `/books/1/edit` | `/bookshop` |
/// | `r.is("books", \|\| ..)` | `/books`, `/books.json` | `/books/`, `/books/1` |
/// | `r.get("books", \|id: u32\| ..)` | `GET /books/7` | `/books`, `/books/7x`, `/books/7/edit` |
impl Request {
    /// Enters a branch if the rest of the path starts with these segments. Once a branch is entered, no
    /// later matcher is tried.
    pub fn on<A>(&self, literal: &str, branch: impl Block<A, Routing>) -> Routing {
        self.branch(literal, false, branch)
    }

    /// Enters a branch if these segments are all that is left of the path.
    pub fn is<A>(&self, literal: &str, branch: impl Block<A, Routing>) -> Routing {
        self.branch(literal, true, branch)
    }

    /// Answers a GET if all that is left of the path is `/`. At the app's own mount, the slash is optional.
    pub fn root<T: IntoResponse>(&self, action: impl FnOnce() -> Result<T>) -> Routing {
        let Cursor { at, base, .. } = self.cursor();
        match self.remaining() {
            "/" | "" if (at == base || !self.remaining().is_empty()) && self.takes(Verbs::GET) => {
                self.finish_with(action())
            }
            _ => Ok(NoMatch),
        }
    }

    verbs! {
        /// Answers a GET or a HEAD, if these segments are all that is left of the path.
        get: GET,
        /// Answers a POST, if these segments are all that is left of the path.
        post: POST,
        /// Answers a PUT, if these segments are all that is left of the path.
        put: PUT,
        /// Answers a PATCH, if these segments are all that is left of the path.
        patch: PATCH,
        /// Answers a DELETE, if these segments are all that is left of the path.
        delete: DELETE,
        /// Answers an OPTIONS, if these segments are all that is left of the path.
        options: OPTIONS,
        /// Answers any method, if these segments are all that is left of the path.
        any: ANY,
    }

    /// Answers a run of one of the host's schedules, if these segments are all that is left of the path. It
    /// never matches a request from a client.
    pub fn scheduled<A, T: IntoResponse>(
        &self,
        literal: &str,
        action: impl Block<A, Result<T>>,
    ) -> Routing {
        match self.context("schedule") {
            Some(_) => self.any(literal, action),
            None => Ok(NoMatch),
        }
    }

    /// Answers a message from a WebSocket that was [subscribed](crate::channels::Subscribe) at these
    /// segments. The request's body is the message, and the response's body, if any, is sent back on the
    /// socket.
    pub fn message<A, T: IntoResponse>(
        &self,
        literal: &str,
        action: impl Block<A, Result<T>>,
    ) -> Routing {
        match self.context("subscription") {
            Some(_) => self.any(literal, action),
            None => Ok(NoMatch),
        }
    }

    /// Hands a branch to another app. That app sees the branch as its root, so the paths that it makes with
    /// [`path!`](crate::path!) start there.
    pub fn mount_app<T: IntoResponse>(
        &self,
        literal: &str,
        app: impl FnOnce(&Request) -> T,
    ) -> Routing {
        self.on(literal, || {
            self.set_cursor(Cursor { base: self.cursor().at, ..self.cursor() });
            let outer = path::rebase(self.matched());
            let outer_shape = self.error_shape.get();
            let response = app(self).into_response(self);
            self.error_shape.set(outer_shape);
            path::rebase(outer);
            Err(Halt::with(response))
        })
    }

    /// Makes routing recognise the extensions of custom formats, as it does `.html`, `.json` and `.xml`.
    pub fn formats(&self, formats: &'static [Format]) {
        self.own_formats.set(formats);
    }

    /// The part of the path that has been matched so far, with the mount, still percent-encoded.
    pub fn matched(&self) -> String {
        [self.mount(), &self.path()[..self.cursor().at]].concat()
    }

    /// The part of the path that is left, still percent-encoded: empty, or starting with `/`.
    pub fn remaining(&self) -> &str {
        self.cursor().rest(self)
    }

    /// What [`branches!`](crate::branches) expands to.
    #[doc(hidden)]
    pub fn __branches(&self, find: impl Fn(&str) -> Option<fn(&Request) -> Routing>) -> Routing {
        let mut cursor = self.cursor();
        let Some(branch) = cursor.take(self, find) else { return Ok(NoMatch) };
        self.set_cursor(cursor);
        self.leave(branch(self))
    }

    fn branch<A>(
        &self,
        literal: &str,
        to_the_end: bool,
        branch: impl Block<A, Routing>,
    ) -> Routing {
        let Some((cursor, segments)) = self.try_match(literal, to_the_end, &branch) else {
            return Ok(NoMatch);
        };
        self.set_cursor(cursor);
        self.leave(branch.call(segments))
    }

    fn verb<A, T: IntoResponse>(
        &self,
        verbs: Verbs,
        literal: &str,
        action: impl Block<A, Result<T>>,
    ) -> Routing {
        match self.try_match(literal, true, &action) {
            Some((cursor, segments)) if self.takes(verbs) => {
                self.set_cursor(cursor);
                self.finish_with(action.call(segments))
            }
            _ => Ok(NoMatch),
        }
    }

    fn try_match<A, R, B: Block<A, R>>(
        &self,
        literal: &str,
        to_the_end: bool,
        _: &B,
    ) -> Option<(Cursor, A)> {
        let mut cursor = self.cursor().after(self, literal)?;
        let segments = B::take(self, &mut cursor)?;
        (!to_the_end || cursor.rest(self).is_empty()).then_some((cursor, segments))
    }

    /// Whether the request has one of these methods. They are also recorded, for the `Allow` header of a
    /// 405.
    fn takes(&self, verbs: Verbs) -> bool {
        let cursor = self.cursor();
        self.set_cursor(Cursor { allowed: cursor.allowed.with(verbs), ..cursor });
        verbs.include(self.method_name())
    }

    fn finish_with(&self, answer: Result<impl IntoResponse>) -> Routing {
        Err(Halt::with(answer?.into_response(self)))
    }

    /// Ends routing after a branch. If nothing in the branch matched, the response is a 404 or a 405.
    fn leave(&self, outcome: Routing) -> Routing {
        Err(Halt::with(outcome?.into_response(self)))
    }
}

/// Enters the branch that the next segment names. Each is a `fn(&Request) -> Routing`, usually from
/// a module of its own.
///
/// ```
/// use wrack_sdk::prelude::*;
///
/// fn app(r: &Request) -> Routing {
///     branches!(r, "books" => books, "films" => films)
/// }
/// # fn books(r: &Request) -> Routing { r.get("", || Ok("books")) }
/// # fn films(r: &Request) -> Routing { r.get("", || Ok("films")) }
/// # assert_eq!(wrack_sdk::test::Client::new(app).get("/films").send().text(), "films");
/// ```
#[macro_export]
macro_rules! branches {
    ($request:expr, $($name:pat => $branch:expr),+ $(,)?) => {
        $request.__branches(|name| match name {
            $($name => ::core::option::Option::Some($branch),)+
            _ => ::core::option::Option::None,
        })
    };
}
