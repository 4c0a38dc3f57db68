//! What happens to a request before it is routed, and to its response afterwards.

mod admission;
mod head;

use std::convert::Infallible;
use std::sync::Arc;

use http::{Method, Request, Response, StatusCode};

pub(crate) use admission::HeadLimits;

use crate::routing::Router;
use crate::{Body, Context, Next, Peer};

/// A tower layer, with its type erased.
pub(crate) type Layer = Box<dyn FnOnce(Next) -> Next + Send>;

/// Admission, then the layers, then the router.
pub(crate) struct Stack {
    pub(crate) limits: HeadLimits,
    router: Arc<Router>,
    /// Absent without layers, which spares each request some boxes and extensions.
    layered: Option<Next>,
}

impl Stack {
    /// The first of `layers` is the outermost.
    pub(crate) fn new(limits: HeadLimits, layers: Vec<Layer>, router: Arc<Router>) -> Self {
        let layered = (!layers.is_empty()).then(|| {
            layers.into_iter().rfold(innermost(Arc::clone(&router)), |next, layer| layer(next))
        });
        Self { limits, router, layered }
    }

    pub(crate) async fn answer(
        &self,
        request: Request<Body>,
        peer: Option<Peer>,
    ) -> Response<Body> {
        let context = Context::new(peer);
        let (mut request, body) = request.into_parts();
        let is_head = request.method == Method::HEAD;

        let mut response = Response::default();
        if request.method == Method::OPTIONS && request.uri == "*" {
            *response.status_mut() = StatusCode::NO_CONTENT;
        } else if let Err(failure) = admission::admit(&mut request, self.limits) {
            response = failure.respond(context.id);
        } else if let Some(layered) = &self.layered {
            request.extensions.insert(context);
            response = Box::pin(layered.clone().answer(Request::from_parts(request, body))).await;
        } else {
            response = self.router.answer(&mut request, body, &context).await;
        }

        if is_head {
            head::strip_body(&mut response);
        }
        response
    }
}

fn innermost(router: Arc<Router>) -> Next {
    Next::new(tower::service_fn(move |request: Request<Body>| {
        let router = Arc::clone(&router);
        async move {
            let (mut head, body) = request.into_parts();
            let context = head.extensions.remove().unwrap_or_else(|| Context::new(None));
            Ok::<_, Infallible>(router.answer(&mut head, body, &context).await)
        }
    }))
}
