//! Where components come from, other than a file: a build, or an OCI registry.

#[cfg(feature = "oci")]
pub(crate) mod oci;
pub(crate) mod toolchain;
