//! Views that are components of their own: a controller gives one data, and gets HTML.
//!
//! Such a view is a handler with no route and no grants, and is deployed, tried and rolled back alone. Put the type
//! of its data in a crate that both use, and name the view in the controller's `calls`.
//!
//! ```
//! use askama::Template;
//! use serde::{Deserialize, Serialize};
//! use wrack_sdk::prelude::*;
//! use wrack_sdk::views::{self, Fragment, ViewData};
//!
//! // What both components share.
//! #[derive(Serialize, Deserialize)]
//! struct Book { title: String }
//!
//! impl ViewData for Book {
//!     const HANDLER: &str = "card";
//! }
//!
//! // The handler `card`.
//! #[derive(Template)]
//! #[template(source = "<h2>{{ book.title }}</h2>", ext = "html")]
//! struct Card { book: Book }
//!
//! fn card(r: &Request) -> Routing {
//!     r.view(|book| Ok(View(Card { book })))
//! }
//!
//! // A page of the controller.
//! #[derive(Template)]
//! #[template(source = "<main>{{ card }}</main>", ext = "html")]
//! struct Page { card: Fragment }
//!
//! wrack_sdk::test::handler("card", card);
//! let page = Page { card: views::render(&Book { title: "Q & A".into() })? };
//! assert_eq!(page.render()?, "<main><h2>Q &#38; A</h2></main>");
//! # Ok::<(), Error>(())
//! ```

use std::fmt;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::at_caller;
use crate::fetch::{self, Call, Reply};
use crate::{Error, Halt, Html, IntoResponse, NoMatch, Request, Response, Result, Routing, path};

/// Says where the page's own paths start, so that the view's links do too.
const MOUNT_HEADER: &str = "page-mount";

/// The data that a view is given, which also says which view that is.
///
/// It travels as JSON. The two components are deployed at different times, so give a new field a default.
pub trait ViewData: Serialize + DeserializeOwned {
    /// The handler that renders it.
    const HANDLER: &str;

    /// Its path in that handler, such as `"teaser"`, if the handler has more than one view.
    const PATH: &str = "";
}

/// The HTML that a view has made. A template does not escape it again. The default is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Fragment(String);

/// Has a view render some data. If the view fails, the error is a 502 that names the view's own request.
#[track_caller]
pub fn render(data: &impl ViewData) -> Result<Fragment> {
    at_caller(|| fragment(call(data).send()?))
}

/// Has a view render each of these, all at once.
#[track_caller]
pub fn render_all<'a, T: ViewData + 'a>(
    data: impl IntoIterator<Item = &'a T>,
) -> Result<Vec<Fragment>> {
    let replies = fetch::all(Vec::from_iter(data.into_iter().map(call)));
    at_caller(|| replies.into_iter().map(|reply| fragment(reply?)).collect())
}

fn call<T: ViewData>(data: &T) -> Call {
    fetch::post(format_args!("http://{}.wrack.internal/{}", T::HANDLER, T::PATH))
        .header(MOUNT_HEADER, path::mount())
        .json(data)
        .redirects(0)
}

fn fragment(reply: Reply) -> Result<Fragment> {
    let reply = reply.success()?;
    let html = reply.text()?;
    // Any other text has not been escaped.
    if html.is_empty()
        || reply.header("content-type").is_some_and(|kind| kind.starts_with("text/html"))
    {
        return Ok(Fragment(html.into()));
    }
    Err(Error::internal("a view must answer with text/html"))
}

impl Request {
    /// Answers another handler's [`render`] of a `T`. It never matches a request from a client.
    pub fn view<T: ViewData, R: IntoResponse>(
        &self,
        action: impl FnOnce(T) -> Result<R>,
    ) -> Routing {
        if self.context("caller").is_none() {
            return Ok(NoMatch);
        }
        let unfit =
            |cause| Error::internal(format_args!("the data does not fit the view: {cause}"));
        let render = || {
            path::rebase(self.header(MOUNT_HEADER).unwrap_or_default().into());
            action(serde_json::from_slice(self.body()).map_err(unfit)?)
        };
        if T::PATH.is_empty() && self.remaining() == "/" {
            return Err(Halt::with(render()?.into_response(self)));
        }
        self.post(T::PATH, render)
    }
}

impl fmt::Display for Fragment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl askama::filters::HtmlSafe for Fragment {}

impl IntoResponse for Fragment {
    fn into_response(self, request: &Request) -> Response {
        Html(self.0).into_response(request)
    }
}
