//! The `method-override` middleware, which lets a POST stand for another method.

use std::sync::Arc;

use bytes::Bytes;
use http::{Method, Request, Response};

use crate::limits::budget::Account;
use crate::pipeline::middleware::entry::{Setup, Step};
use crate::pipeline::middleware::form;
use crate::{Body, Context, Failure, Next};

middleware! {
    /// Lets a POST stand for a PUT, PATCH or DELETE, which HTML forms cannot send.
    ///
    /// The method comes from `X-HTTP-Method-Override`, or from `_method` in a form or multipart
    /// body. The handler still gets all of the body.
    MethodOverride = "method-override" {
        /// How far into a body to look. The default is 1 MiB, so put the field before any upload.
        max_scan: usize as Size = 1 << 20,
    }
}

impl MethodOverride {
    fn start(&self, setup: &Setup<'_>) -> Result<Overrider, String> {
        Ok(Overrider { max_scan: self.max_scan, account: setup.budget.account() })
    }
}

struct Overrider {
    max_scan: usize,
    account: Arc<Account>,
}

impl Overrider {
    async fn wanted(&self, request: &mut Request<Body>) -> Result<Option<Bytes>, Failure> {
        if let Some(method) = request.headers().get("x-http-method-override") {
            return Ok(Some(Bytes::copy_from_slice(method.as_bytes())));
        }
        form::field(request, "_method", self.max_scan, &self.account).await
    }
}

impl Step for Overrider {
    async fn answer(&self, mut request: Request<Body>, next: &Next) -> Response<Body> {
        if request.method() == Method::POST {
            let wanted = match self.wanted(&mut request).await {
                Ok(wanted) => wanted.unwrap_or_default(),
                Err(failure) => {
                    return failure.respond(Context::of(&mut request).id);
                }
            };
            // Safe methods are not allowed, since they would slip a POST past the checks on unsafe
            // ones.
            let allowed = [Method::PUT, Method::PATCH, Method::DELETE];
            let is_wanted = |method: &Method| {
                wanted.trim_ascii().eq_ignore_ascii_case(method.as_str().as_bytes())
            };
            *request.method_mut() = allowed.into_iter().find(is_wanted).unwrap_or(Method::POST);
        }
        next.run(request).await
    }
}
