//! Sees to it that every 5xx leaves the host with a request id, a line in the log and an entry in the journal.
//!
//! A handler's own have all three already. This is for those of middleware, native services and apps.

use http::{Method, Response, Uri};

use crate::diagnostics::journal::Journal;
use crate::diagnostics::{FailedRequest, Secrets};
use crate::http::context::RequestId;
use crate::http::failure::{Reported, Unreported, show_id};
use crate::http::provenance::Provenance;
use crate::{Body, Failure};

#[cold]
pub(super) fn report(
    journal: Option<&Journal>,
    id: RequestId,
    method: &Method,
    url: &Uri,
    response: &mut Response<Body>,
) {
    show_id(response.headers_mut(), id);
    let status = response.status();
    let extensions = response.extensions_mut();
    let failure = match extensions.remove::<Unreported>().and_then(|pending| pending.take()) {
        Some(failure) => failure,
        None if extensions.get::<Reported>().is_some() => return,
        None => Failure::new(status, format!("a layer or native service answered {status}")),
    };
    let failure = match extensions.get::<Provenance>() {
        Some(Provenance { handler: Some(handler), version, .. }) if failure.handler().is_none() => {
            let mut failure = failure.of(handler);
            failure.version = *version;
            failure
        }
        _ => failure,
    };
    let mut secrets = Secrets::default();
    secrets.add_form(url.query().unwrap_or_default());
    let mut report = FailedRequest::new(id, method, url.path(), &failure, &secrets);
    if let Some(journal) = journal {
        journal.add_failure(&mut report, || None);
    }
    report.log();
    extensions.insert(Reported);
    extensions.insert(report);
}
