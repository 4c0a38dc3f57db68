//! The embedder's functions, as the test defines them.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::host::Failure;

type OfJson = dyn Fn(&str) -> crate::Result<String>;

thread_local! {
    static FUNCTIONS: RefCell<BTreeMap<String, Rc<OfJson>>> = RefCell::default();
}

/// Defines what [`functions::call`](crate::functions::call) finds under `name` in this test.
pub fn function<A: DeserializeOwned, R: Serialize>(
    name: &str,
    function: impl Fn(A) -> crate::Result<R> + 'static,
) {
    let of_json = move |argument: &str| {
        Ok(serde_json::to_string(&function(serde_json::from_str(argument)?)?)?)
    };
    FUNCTIONS.with_borrow_mut(|all| all.insert(name.into(), Rc::new(of_json)));
}

pub(crate) fn call(name: &str, argument: &str) -> Result<String, Failure> {
    let function = FUNCTIONS.with_borrow(|all| all.get(name).cloned());
    let function =
        function.ok_or(Failure::Denied("the test has no such `test::function`".into()))?;
    function(argument).map_err(|error| Failure::Failed(error.to_string()))
}
