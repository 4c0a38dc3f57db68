//! The middleware that Wrack comes with. A new one is a module that is named in both lists below.

use super::Options;

/// A visitor that `list_builtins` calls with the options type of each built-in middleware.
pub(crate) trait Catalogue {
    fn list<T: Options>(&mut self);
}

macro_rules! builtins {
    ($($(#[$only:meta])? $module:ident::$type:ident,)*) => {
        $($(#[$only])? pub use $module::$type;)*

        pub(crate) fn list_builtins(catalogue: &mut impl Catalogue) {
            $($(#[$only])? catalogue.list::<$module::Keys>();)*
        }
    };
}

// The modules are declared outside the macro, or rustfmt would not find them.
mod access_log;
#[cfg(feature = "basic-auth")]
mod basic_auth;
mod cache;
#[cfg(feature = "compression")]
mod compression;
mod cors;
mod csrf;
mod error_pages;
mod etag;
mod files;
mod headers;
#[cfg(feature = "jwt-auth")]
mod jwt_auth;
mod method_override;
mod rate_limit;
mod redirect;
mod session;
mod token_auth;

builtins! {
    access_log::AccessLog,
    #[cfg(feature = "basic-auth")] basic_auth::BasicAuth,
    cache::Cache,
    #[cfg(feature = "compression")] compression::Compression,
    cors::Cors,
    csrf::Csrf,
    error_pages::ErrorPages,
    etag::Etag,
    files::Static,
    headers::Headers,
    #[cfg(feature = "jwt-auth")] jwt_auth::JwtAuth,
    method_override::MethodOverride,
    rate_limit::RateLimit,
    redirect::Redirect,
    session::Session,
    token_auth::TokenAuth,
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::Rotation;

    macro_rules! assert_defaults {
        ($($type:ident { $($key:ident: $value:expr),+ })+) => {$($(
            assert!($type::new().$key($value) == $type::new(), "{}: {}", stringify!($type), stringify!($key));
        )+)+};
    }

    #[test]
    fn the_released_defaults_stay() {
        let seconds = Duration::from_secs;
        assert_defaults! {
            AccessLog { format: "combined", rotate: Rotation::Never, keep: 7, query: true }
            BasicAuth { realm: "Restricted" }
            Cache { max_size: 64 << 20, max_entry: 1 << 20 }
            Compression { min_size: 256 }
            Cors {
                methods: ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"],
                credentials: false,
                max_age: seconds(3600)
            }
            Csrf { cookie: "wrack_csrf", max_scan: 1 << 20 }
            ErrorPages { replace_all: false }
            Headers { security: false, timing: false, request_id: false }
            JwtAuth { leeway: seconds(30) }
            MethodOverride { max_scan: 1 << 20 }
            RateLimit { per: seconds(60), by: "ip", max_clients: 100_000 }
            Redirect { keep_path: false, https: false, permanent: true }
            Session {
                cookie: "wrack_session",
                idle_timeout: seconds(7 * 86_400),
                max_age: seconds(30 * 86_400),
                same_site: "lax",
                secure: false
            }
            Static { index: "index.html", listing: false, precompressed: true, fallthrough: true }
        }
    }
}
