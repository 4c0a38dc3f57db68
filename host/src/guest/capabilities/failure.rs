//! The `failure` of `wit/failure.wit`.

use wasmtime::component::{ComponentType, Lower};

use crate::store::database::{Fault, Kind};

#[derive(Debug, ComponentType, Lower)]
#[component(variant)]
pub(crate) enum Failure {
    #[component(name = "denied")]
    Denied(String),
    #[component(name = "invalid")]
    Invalid(String),
    #[component(name = "unavailable")]
    Unavailable(String),
    #[component(name = "failed")]
    Failed(String),
}

impl Failure {
    pub(super) fn in_shadow() -> Self {
        Self::Denied("a shadow can change nothing".into())
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        match fault.kind {
            Kind::Invalid => Self::Invalid(fault.message),
            Kind::TooLarge => Self::Denied(fault.message),
            _ => Self::Unavailable(fault.message),
        }
    }
}
