//! Builds paths and URLs to the app's own routes.

use std::cell::RefCell;
use std::fmt::{self, Display, Write};

use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Serialize, Serializer};
use serde_json::Value;

use crate::{Format, Request, ToSegment};

/// Everything but the characters that never need escaping in a URL.
pub(crate) const RESERVED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

thread_local! {
    /// The running app's origin and mount. They are kept here so that a template can make a path without a
    /// request.
    static BASE: RefCell<Base> = const { RefCell::new(Base { origin: String::new(), mount: String::new() }) };
}

#[derive(Default)]
struct Base {
    origin: String,
    mount: String,
}

/// Makes paths start from the request's own mount.
pub(crate) fn start(request: &Request) {
    BASE.with_borrow_mut(|Base { origin, mount }| {
        origin.clear();
        origin.extend([request.scheme(), "://", request.authority()]);
        request.mount().clone_into(mount);
    });
}

/// Runs another handler's request, and then has paths start where they did before.
#[cfg(not(target_family = "wasm"))]
pub(crate) fn keeping_base<T>(work: impl FnOnce() -> T) -> T {
    let base = BASE.take();
    let outcome = work();
    BASE.set(base);
    outcome
}

pub(crate) fn mount() -> String {
    BASE.with_borrow(|base| base.mount.clone())
}

/// Makes paths start from `mount`, and returns where they started before.
pub(crate) fn rebase(mount: String) -> String {
    BASE.with_borrow_mut(|base| std::mem::replace(&mut base.mount, mount))
}

/// Makes a [`Path`] of segments, each escaped, below wherever the app is mounted.
///
/// If you write a function for each route, the compiler checks its arguments wherever it is used, even in
/// templates.
///
/// ```
/// use wrack_sdk::prelude::*;
///
/// fn review(book: u64, by: &str) -> Path {
///     path!("books", book, "reviews", by)
/// }
///
/// let client = wrack_sdk::test::Client::new(|_: &Request| review(7, "a/b").query("page", 2).url());
/// let url = client.mounted_at("/shop").get("/shop").send();
/// assert_eq!(url.text(), "http://localhost/shop/books/7/reviews/a%2Fb?page=2");
/// ```
#[macro_export]
macro_rules! path {
    ($($segment:expr),* $(,)?) => {
        $crate::Path::root()$(.join(&$segment))*
    };
}

/// A path with its query, made by [`path!`]. It displays escaped, ready for a link or a redirect.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Path {
    path: String,
    query: String,
}

impl Path {
    /// The app's own root.
    pub fn root() -> Self {
        Self { path: mount(), query: String::new() }
    }

    /// The request's own path and query, without one param.
    pub(crate) fn of_request(request: &Request, without: &str) -> Self {
        const UNSAFE: &AsciiSet = &CONTROLS.add(b'<').add(b'>').add(b'"').add(b'\\');
        let pairs = request
            .query()
            .split('&')
            .filter(|pair| !pair.is_empty() && pair.split('=').next() != Some(without));
        let [path, query] =
            [[request.mount(), request.path()].concat(), pairs.collect::<Vec<_>>().join("&")]
                .map(|text| utf8_percent_encode(&text, UNSAFE).to_string());
        Self { path, query }
    }

    /// Adds a segment, escaped. A URL cannot carry a segment that is empty, `.` or `..`. Such a segment
    /// becomes `-`, so that the link leads nowhere rather than to some other route.
    pub fn join(mut self, segment: &(impl ToSegment + ?Sized)) -> Self {
        segment.write(&mut |text| {
            let text = if matches!(text, "" | "." | "..") { "-" } else { text };
            let _ = write!(self.path, "/{}", utf8_percent_encode(text, RESERVED));
        });
        self
    }

    /// Adds a format's extension.
    pub fn format(mut self, format: Format) -> Self {
        self.path.extend([".", format.extension]);
        self
    }

    /// Adds a param. A list or a struct is written in brackets, and `None` is left out.
    pub fn query(mut self, name: &str, value: impl Serialize) -> Self {
        append(&mut self.query, name, &serde_json::to_value(value).unwrap_or_default());
        self
    }

    /// The whole URL, with the scheme and host that the client used.
    ///
    /// The client chooses that host. Restrict the route to your own host before you send such a URL by
    /// email.
    pub fn url(&self) -> String {
        BASE.with_borrow(|base| format!("{}{self}", base.origin))
    }
}

/// Adds `value` to a query or a form.
pub(crate) fn append(query: &mut String, name: &str, value: &Value) {
    let text = match value {
        Value::Null => return,
        Value::Object(fields) => {
            for (key, value) in fields {
                append(query, &format!("{name}[{key}]"), value);
            }
            return;
        }
        // Nested items need indices, since `[]` cannot show where one struct ends and the next begins.
        Value::Array(items) => {
            let is_flat = !items.iter().any(|item| item.is_object() || item.is_array());
            for (index, item) in items.iter().enumerate() {
                let name = if is_flat { format!("{name}[]") } else { format!("{name}[{index}]") };
                append(query, &name, item);
            }
            return;
        }
        Value::String(text) => text,
        other => &other.to_string(),
    };
    let joint = if query.is_empty() { "" } else { "&" };
    let _ = write!(
        query,
        "{joint}{}={}",
        utf8_percent_encode(name, RESERVED),
        utf8_percent_encode(text, RESERVED)
    );
}

impl Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = if self.path.is_empty() { "/" } else { &self.path };
        write!(f, "{path}{}{}", if self.query.is_empty() { "" } else { "?" }, self.query)
    }
}

impl Serialize for Path {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}
