//! A request's query and body as one tree, and typed access to it.
//!
//! ```
//! use std::num::NonZeroU32;
//! use wrack_sdk::prelude::*;
//!
//! #[derive(serde::Deserialize)]
//! struct NewBook {
//!     title: NonEmpty,
//!     pages: NonZeroU32,
//!     published: Option<Date>,
//!     tags: Vec<String>,
//! }
//!
//! let client = wrack_sdk::test::Client::new(|r: &Request| {
//!     r.post("books", || {
//!         let book: NewBook = r.params()?.require("book")?;
//!         let notify = r.params()?.get_or("notify", false)?;
//!         Ok(format!("{} {:?} {notify}", book.title, book.tags))
//!     })
//! });
//!
//! let good = [("book[title]", "Dune"), ("book[pages]", " 412 "), ("book[published]", ""), ("book[tags][]", "sf")];
//! assert_eq!(client.post("/books?notify=on").form(&good).send().text(), r#"Dune ["sf"] true"#);
//!
//! let bad = client.post("/books").json(&json!({ "book": { "pages": "12x" } })).send();
//! assert_eq!(bad.status(), 422);
//! assert_eq!(bad.json()["fields"], json!([
//!     { "field": "book[pages]", "reason": "must be a whole number" },
//!     { "field": "book[title]", "reason": "is required" },
//! ]));
//! ```

mod body;
mod change;
mod charset;
mod fill;
mod form;
mod json;
mod multipart;
mod node;
mod tree;
mod types;

pub use change::Change;
pub(crate) use change::LEAVE;
pub use jiff::Timestamp;
pub use jiff::civil::{Date, DateTime, Time};
use serde::de::DeserializeOwned;
use serde::{Serialize, Serializer};
pub use types::{NonEmpty, Upload};

use self::tree::{Tree, Value};
use crate::{Error, Request, Result};

/// The params of a request. Serialising them gives the whole tree.
///
/// Any type that serde can deserialise can be read from it, by these rules:
///
/// | type | takes |
/// | --- | --- |
/// | `bool` | `1 t true y yes on` and `0 f false n no off`, in any case |
/// | numbers | the whole text, with any space around it. `12x` is an error. |
/// | `NonZeroU32` and the like | a positive integer |
/// | `String`, [`NonEmpty`] | any text; text that is not blank |
/// | [`Date`], [`Time`], [`DateTime`], [`Timestamp`] | ISO 8601, as HTML's inputs send it |
/// | `Vec<T>` | `a[]=`, `a[0]=`, a repeated `a=`, or nothing at all |
/// | [`Change<T>`] | a `T`, `null` or nothing at all, and tells which |
/// | a struct | the fields that it has. All others are ignored. |
///
/// An empty field counts as absent, unless it is read as a string.
#[derive(Clone, Debug)]
pub struct Params(Value);

impl Request {
    /// The params of the query and of a form, multipart or JSON body. If both have the same top-level name,
    /// the body's value is used.
    ///
    /// Fails with 400 if they are malformed or over a limit: 32 levels, 128 files, and
    /// [4,096 params or 100,000 values of JSON](Self::set_max_params). A compressed body gets 415.
    pub fn params(&self) -> Result<&Params> {
        let parse = || {
            let mut tree = Tree::new(self.max_params.get());
            form::parse(self.query().as_bytes(), charset::Charset::Utf8, &mut tree)?;
            let mut fields = tree.take_fields();
            let [kind, coding] = ["content-type", "content-encoding"]
                .map(|name| self.header(name).unwrap_or_default());
            body::parse(kind, coding, self.body(), &mut tree)?;
            fields.append(&mut tree.take_fields());
            Ok(Params(Value::Map(fields)))
        };
        self.params.get_or_init(parse).as_ref().map_err(Error::clone)
    }

    /// Sets how many params this request may have, in a form and in JSON alike. Call it before
    /// [`params`](Self::params). Each takes a few hundred bytes of the handler's `memory`.
    pub fn set_max_params(&self, most: usize) {
        self.max_params.set(Some(most));
    }

    /// The params of the query alone.
    pub fn query_params(&self) -> Result<Params> {
        let mut tree = Tree::new(self.max_params.get());
        form::parse(self.query().as_bytes(), charset::Charset::Utf8, &mut tree)?;
        Ok(Params(Value::Map(tree.take_fields())))
    }
}

/// A name can be nested, as `book[author][name]`. A failure is a 422 that lists what is wrong.
impl Params {
    /// A param that may be absent. `null` counts as absent, unless `T` is a [`Change`].
    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        fill::at(&self.0, name)
    }

    /// A param, or `default` if it is absent.
    pub fn get_or<T: DeserializeOwned>(&self, name: &str, default: T) -> Result<T> {
        Ok(self.get(name)?.unwrap_or(default))
    }

    /// A param that must be there.
    pub fn require<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        fill::at(&self.0, name)
    }

    /// Fills a struct from the top-level params.
    pub fn fill<T: DeserializeOwned>(&self) -> Result<T> {
        fill::at(&self.0, "")
    }
}

impl Serialize for Params {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(to)
    }
}

/// Joins several results, so that the client hears of every bad param at once.
///
/// ```
/// # use wrack_sdk::prelude::*;
/// # fn search(r: &Request) -> Result<()> {
/// let params = r.params()?;
/// let (from, to): (Date, Option<Date>) = (params.require("from"), params.get("to")).all()?;
/// # Ok(()) }
/// ```
pub trait All {
    /// The values, in the same order.
    type Values;

    /// Returns all of the values, or one error that lists every bad field. An error that is not about
    /// fields takes precedence.
    fn all(self) -> Result<Self::Values>;
}

macro_rules! all {
    ($(($($item:ident),+))*) => {$(
        #[allow(non_snake_case)]
        impl<$($item),+> All for ($(Result<$item>,)+) {
            type Values = ($($item,)+);

            fn all(self) -> Result<Self::Values> {
                match self {
                    ($(Ok($item),)+) => Ok(($($item,)+)),
                    ($($item,)+) => Err(join([$($item.err()),+].into_iter().flatten())),
                }
            }
        }
    )*};
}

all!((A, B)(A, B, C)(A, B, C, D)(A, B, C, D, E)(A, B, C, D, E, F)(A, B, C, D, E, F, G)(
    A, B, C, D, E, F, G, H
));

fn join(errors: impl Iterator<Item = Error>) -> Error {
    let mut fields = Vec::new();
    for error in errors {
        match error.fields() {
            [] => return error,
            more => fields.extend_from_slice(more),
        }
    }
    Error::of_fields(fields)
}
