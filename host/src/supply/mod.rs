//! Where code comes from, other than a component's file: a build, a bundle, or an OCI registry.

pub(crate) mod bundle;
#[cfg(feature = "oci")]
pub(crate) mod oci;
pub(crate) mod toolchain;
