//! Why a statement failed: the `error` of `wit/sql.wit`.

use std::fmt::{self, Display};

use bytesize::ByteSize;
use serde::{Deserialize, Serialize};
use wasmtime::component::{ComponentType, Lower};

use super::syntax::Rejection;

const UNCOMMITTED_ENUM: &str = "; an earlier migration must add it";

#[derive(Clone, Debug, Serialize, Deserialize, ComponentType, Lower)]
#[component(record)]
pub(crate) struct Fault {
    pub(crate) kind: Kind,
    pub(crate) message: String,
    pub(crate) columns: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ComponentType, Lower)]
#[serde(rename_all = "kebab-case")]
#[component(enum)]
#[repr(u8)]
pub(crate) enum Kind {
    #[component(name = "unique-violation")]
    UniqueViolation,
    #[component(name = "foreign-key-violation")]
    ForeignKeyViolation,
    #[component(name = "not-null-violation")]
    NotNullViolation,
    #[component(name = "check-violation")]
    CheckViolation,
    #[component(name = "contention")]
    Contention,
    #[component(name = "unavailable")]
    Unavailable,
    #[component(name = "denied")]
    Denied,
    #[component(name = "too-large")]
    TooLarge,
    #[component(name = "invalid")]
    Invalid,
}

impl Kind {
    pub(crate) fn because(self, message: impl Display) -> Fault {
        Fault { kind: self, message: message.to_string(), columns: Vec::new() }
    }
}

impl Fault {
    pub(super) fn too_large(limit: usize) -> Self {
        let limit = ByteSize(limit as u64);
        Kind::TooLarge.because(format_args!("the result is over {limit} (`max_result`)"))
    }

    pub(crate) fn no_transaction() -> Self {
        Kind::Invalid.because("no transaction is open")
    }

    /// PostgreSQL refuses to use an enum's value in the transaction that added it.
    #[cfg(feature = "postgres")]
    pub(super) fn uncommitted_enum(message: &str) -> Self {
        Kind::Invalid.because(format_args!("{message}{UNCOMMITTED_ENUM}"))
    }

    pub(super) fn is_uncommitted_enum(&self) -> bool {
        self.message.ends_with(UNCOMMITTED_ENUM)
    }

    pub(super) fn read_only() -> Self {
        Kind::Denied.because("the statement writes, and the database is read-only here")
    }
}

impl From<Rejection> for Fault {
    fn from(rejection: Rejection) -> Self {
        match rejection {
            Rejection::Invalid(message) => Kind::Invalid.because(message),
            Rejection::Denied(message) => Kind::Denied.because(message),
        }
    }
}

impl Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}
