//! The `failure` of `wit/failure.wit`.

use serde::{Deserialize, Serialize};
use wasmtime::component::{ComponentType, Lower};

use crate::diagnostics::recording::as_with_serde;
use crate::store::database::{Fault, Kind};

#[derive(Clone, Debug, Serialize, Deserialize, ComponentType, Lower)]
#[serde(rename_all = "lowercase")]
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

as_with_serde!(Failure: |failure| failure.message().len());

impl Failure {
    pub(super) fn message(&self) -> &str {
        let (Self::Denied(text)
        | Self::Invalid(text)
        | Self::Unavailable(text)
        | Self::Failed(text)) = self;
        text
    }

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
