//! The macro that declares a built-in middleware's options, and the `Table` type of option.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};

use super::Middleware;
use crate::notation::values;

/// A built-in's options, as a manifest writes them.
pub(crate) trait Options: DeserializeOwned + JsonSchema + 'static {
    const NAME: &str;

    fn into_middleware(self) -> Middleware;
}

/// Declares a middleware's options, each of which is both a manifest key and a method.
///
/// An option is `name: Type = default`. With `[into]` after the name its method converts, and with
/// `as Size` after the type, a manifest writes it as that kind of [value](values). The module then
/// supplies `fn start(&self, &Setup) -> Result<impl Step, String>`.
macro_rules! middleware {
    (
        $(#[$about:meta])*
        $type:ident = $name:literal {
            $($(#[$doc:meta])* $key:ident $([$into:ident])?: $kind:ty $(as $written:ident)? = $default:expr,)*
        }
    ) => {
        $(#[$about])*
        #[derive(Clone)]
        #[cfg_attr(test, derive(PartialEq))]
        #[must_use]
        pub struct $type {
            $($key: $kind,)*
        }

        $(#[$about])*
        #[derive(serde::Deserialize, schemars::JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub(crate) struct Keys {
            $($(#[$doc])* $key: Option<middleware!(@written $kind $(as $written)?)>,)*
        }

        impl $crate::pipeline::middleware::Options for Keys {
            const NAME: &str = $name;

            fn into_middleware(self) -> $crate::pipeline::middleware::Middleware {
                $type { $($key: self.$key.map_or_else(|| $default, Into::into),)* }.into()
            }
        }

        impl $type {
            /// Starts from the defaults.
            pub fn new() -> Self {
                Self { $($key: $default,)* }
            }

            $(middleware!(@method $(#[$doc])* $key $([$into])? $kind);)*

            /// See [`Middleware::path`](crate::middleware::Middleware::path).
            pub fn path(self, path: impl Into<String>) -> $crate::pipeline::middleware::Middleware {
                $crate::pipeline::middleware::Middleware::from(self).path(path)
            }

            /// See [`Middleware::host`](crate::middleware::Middleware::host).
            pub fn host(self, host: impl Into<String>) -> $crate::pipeline::middleware::Middleware {
                $crate::pipeline::middleware::Middleware::from(self).host(host)
            }
        }

        impl Default for $type {
            fn default() -> Self {
                Self::new()
            }
        }

        impl From<$type> for $crate::pipeline::middleware::Middleware {
            fn from(options: $type) -> Self {
                Self::builtin($name, move |setup| options.start(setup))
            }
        }

        impl<S> tower::Layer<S> for $type
        where
            $crate::pipeline::middleware::Middleware: tower::Layer<S, Service = $crate::Next>,
        {
            type Service = $crate::Next;

            fn layer(&self, service: S) -> $crate::Next {
                $crate::pipeline::middleware::Middleware::from(self.clone()).layer(service)
            }
        }

        impl std::fmt::Debug for $type {
            /// Leaves out the options, some of which are secrets.
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($type)).finish_non_exhaustive()
            }
        }
    };
    (@written $kind:ty) => { $kind };
    (@written $kind:ty as $written:ident) => { $crate::notation::values::$written };
    (@method $(#[$doc:meta])* $key:ident [into] $kind:ty) => {
        $(#[$doc])*
        pub fn $key(mut self, $key: impl Into<$kind>) -> Self {
            self.$key = $key.into();
            self
        }
    };
    (@method $(#[$doc:meta])* $key:ident $kind:ty) => {
        $(#[$doc])*
        pub fn $key(mut self, $key: $kind) -> Self {
            self.$key = $key;
            self
        }
    };
}

/// An option that is pairs of a name and a value.
#[derive(Clone, Debug, Default, schemars::JsonSchema)]
#[schemars(inline, description = "", with = "BTreeMap<String, values::Text>")]
#[cfg_attr(test, derive(PartialEq))]
pub struct Table(pub(crate) BTreeMap<String, String>);

impl<K: Into<String>, V: Into<String>, const N: usize> From<[(K, V); N]> for Table {
    fn from(pairs: [(K, V); N]) -> Self {
        pairs.into_iter().collect()
    }
}

impl<K: Into<String>, V: Into<String>> FromIterator<(K, V)> for Table {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        Self(pairs.into_iter().map(|(name, value)| (name.into(), value.into())).collect())
    }
}

impl<'de> Deserialize<'de> for Table {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let pairs = BTreeMap::<String, values::Text>::deserialize(from)?;
        Ok(pairs.into_iter().map(|(name, value)| (name, value.0)).collect())
    }
}
