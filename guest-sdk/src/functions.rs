//! Calls to the program that embeds the host, for a handler with the `functions` grant.
//!
//! ```
//! use wrack_sdk::functions;
//!
//! wrack_sdk::test::function("stock", |isbn: String| Ok(isbn.len()));
//!
//! let in_stock: u32 = functions::call("stock", "9780141439587")?;
//! assert_eq!(in_stock, 13);
//! # Ok::<(), wrack_sdk::Error>(())
//! ```

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::at_caller;
use crate::host::{failed, imports};
use crate::{Error, Result};

/// Calls the function `name`, and waits for its result.
#[track_caller]
pub fn call<R: DeserializeOwned>(name: &str, argument: impl Serialize) -> Result<R> {
    at_caller(|| {
        let what = format!("the function `{name}`");
        let result = imports::functions::call(name, &serde_json::to_string(&argument)?);
        serde_json::from_str(&result.map_err(failed(&what))?)
            .map_err(|cause| Error::internal(format_args!("the result of {what}: {cause}")))
    })
}
