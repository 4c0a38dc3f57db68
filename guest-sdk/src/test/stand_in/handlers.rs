//! Other handlers, run natively when the app calls them.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use crate::export::Handler;
use crate::fetch::Outgoing;
use crate::test::Client;
use crate::{Response, path};

thread_local! {
    static HANDLERS: RefCell<BTreeMap<String, Rc<Client<'static>>>> = RefCell::default();
}

/// Has `app` answer what this test sends to `http://NAME.wrack.internal`, and so render any
/// [views](crate::views) of that name.
pub fn handler(name: &str, app: impl for<'r> Handler<'r> + 'static) {
    let host = format!("{name}.wrack.internal").to_ascii_lowercase();
    HANDLERS.with_borrow_mut(|all| all.insert(host, Rc::new(Client::of_callee(app))));
}

/// The answer of the handler that a request is for, if the test has that handler.
pub(super) fn answer(request: &Outgoing) -> Option<Response> {
    let host = request.uri().host()?.to_ascii_lowercase();
    let client = HANDLERS.with_borrow(|all| all.get(&host).cloned())?;
    let call = client.request(request.method().clone(), request.uri().path_and_query()?);
    let mut call = call.context("caller", "test").with_body(request.body().clone());
    for (name, value) in request.headers() {
        call = call.header(name.as_str(), String::from_utf8_lossy(value.as_bytes()));
    }
    Some(path::keeping_base(|| call.send()).0)
}
