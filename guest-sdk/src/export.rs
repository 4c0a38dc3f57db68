//! The glue between a handler function and the component's `call` export.

pub(crate) use self::bindings::exports::wrack::http::handler as wire;
use crate::packed::PackedRequest;
use crate::{IntoResponse, Request, Response, path};

#[allow(missing_docs, unsafe_code, clippy::undocumented_unsafe_blocks, reason = "generated")]
pub mod bindings {
    wit_bindgen::generate!({
        world: "wrack:http/sdk",
        pub_export_macro: true,
        export_macro_name: "__export",
        default_bindings_module: "wrack_sdk::__private::bindings",
    });
}

/// Makes a function the component's handler. Use it once in a crate.
///
/// The function takes `&Request` and returns [`Routing`](crate::Routing), or anything else that is
/// [`IntoResponse`].
///
/// With `handler!(app, streaming)`, the function is called before the request's body has arrived, and can
/// read the body in pieces from [`Request::reader`].
#[macro_export]
macro_rules! handler {
    ($function:expr) => {
        $crate::handler!(@ $function, ::core::option::Option::None);
    };
    ($function:expr, streaming) => {
        $crate::handler!(@ $function, ::core::option::Option::Some($crate::__private::bindings::wrack::http::request_body::read));
    };
    (@ $function:expr, $read:expr) => {
        $crate::__component!(|request| $crate::__private::answer($function, request, $read));
    };
}

/// Exports both of the host's interfaces, given what answers a packed request.
#[doc(hidden)]
#[macro_export]
macro_rules! __component {
    (|$request:ident| $answer:expr) => {
        const _: () = {
            use $crate::__private::bindings::exports::wrack::http::{handler as __wire, packed_handler as __packed};

            struct __Handler;

            impl __packed::Guest for __Handler {
                fn call($request: __packed::PackedRequest) -> __wire::Response {
                    $answer
                }
            }

            impl __wire::Guest for __Handler {
                fn call(request: __wire::Request) -> __wire::Response {
                    <Self as __packed::Guest>::call($crate::__private::pack(request))
                }
            }

            #[cfg(target_arch = "wasm32")]
            $crate::__private::bindings::__export!(__Handler with_types_in $crate::__private::bindings);

            // A native linker rejects the export's name, so a native build has no export. This line keeps
            // the function from being reported as dead code.
            #[cfg(not(target_arch = "wasm32"))]
            let _ = <__Handler as __wire::Guest>::call;
        };
    };
}

/// A function that answers a request. Its answer may borrow from the request.
pub trait Handler<'r>: Fn(&'r Request) -> <Self as Handler<'r>>::Answer {
    /// What the function returns.
    type Answer: IntoResponse;
}

impl<'r, F: Fn(&'r Request) -> T, T: IntoResponse> Handler<'r> for F {
    type Answer = T;
}

/// Calls `handler` with a request from the host, and converts its answer for the host.
pub fn answer(
    handler: impl for<'r> Handler<'r>,
    request: PackedRequest,
    read: Option<fn(u32) -> Vec<u8>>,
) -> wire::Response {
    to_wire(respond(&handler, &Request::new(request).reading(read)))
}

#[inline]
pub(crate) fn to_wire(response: Response) -> wire::Response {
    let (head, body) = response.into_parts();
    wire::Response { status: head.status.as_u16(), headers: headers(&head.headers), body }
}

pub(crate) fn headers(headers: &http::HeaderMap) -> Vec<(String, Vec<u8>)> {
    headers.iter().map(|(name, value)| (name.as_str().into(), value.as_bytes().into())).collect()
}

/// Calls `handler`, and wraps its response in the envelope if it asked for one.
pub(crate) fn respond(handler: &impl for<'r> Handler<'r>, request: &Request) -> Response {
    path::start(request);
    let response = handler(request).into_response(request);
    let wrap = request.envelope.borrow().wrap;
    match wrap {
        Some(wrap) => wrap(request, response),
        None => response,
    }
}
